//! The tuples, arrays and sequences that are groups.
//!
//! They use loops, since a closure would hide the caller's place from the locks and the borrows.

use std::collections::HashMap;
use std::sync::Arc;

use super::member::{Member, MemberGuard};
use super::{LockGroup, sealed::Sealed};
use crate::typed::LockError;
use crate::typed::lending::Lendable;

type Data<'g, M> = <<M as Member>::Guard as MemberGuard>::Data<'g>;

/// Up to this many locks are compared in pairs, which allocates nothing.
const FEW: usize = 16;

fn named_twice(addresses: impl ExactSizeIterator<Item = usize> + Clone) -> Option<(usize, usize)> {
    let mut numbered = addresses.clone().enumerate();
    if addresses.len() <= FEW {
        return numbered.find_map(|(second, this)| {
            let first = addresses.clone().take(second).position(|it| it == this)?;
            Some((first, second))
        });
    }
    let mut seen = HashMap::with_capacity(addresses.len());
    numbered.find_map(|(second, this)| Some((seen.insert(this, second)?, second)))
}

#[track_caller]
fn lock_one<M: Member, E>(lock: M) -> Result<M::Guard, LockError<E>> {
    lock.acquire().or_else(LockError::into_guard)
}

macro_rules! tuples {
    ($(($($index:tt $M:ident),+))+) => {$(
        impl<$($M: Member),+> Sealed for ($($M,)+) {}

        impl<$($M: Member),+> LockGroup for ($($M,)+) {
            type Guards = ($($M::Guard,)+);
            type Data<'g> = ($(Data<'g, $M>,)+) where Self: 'g;

            fn named_twice(&self) -> Option<(usize, usize)> {
                named_twice([$(self.$index.address()),+].into_iter())
            }

            fn lock_each<E>(self) -> Result<Self::Guards, LockError<E>> {
                Ok(($(lock_one(self.$index)?,)+))
            }

            fn visit(guards: &Self::Guards, visit: &mut impl FnMut(&dyn Lendable)) {
                $(visit(guards.$index.lendable());)+
            }

            fn borrow_each<'g>(guards: &'g Self::Guards) -> Self::Data<'g> where Self: 'g {
                ($(guards.$index.data(),)+)
            }
        }
    )+};
}

tuples! {
    (0 A)
    (0 A, 1 B)
    (0 A, 1 B, 2 C)
    (0 A, 1 B, 2 C, 3 D)
    (0 A, 1 B, 2 C, 3 D, 4 F)
    (0 A, 1 B, 2 C, 3 D, 4 F, 5 G)
    (0 A, 1 B, 2 C, 3 D, 4 F, 5 G, 6 H)
    (0 A, 1 B, 2 C, 3 D, 4 F, 5 G, 6 H, 7 I)
}

impl<M: Member, const N: usize> Sealed for [M; N] {}

impl<M: Member, const N: usize> LockGroup for [M; N] {
    type Guards = [M::Guard; N];
    type Data<'g>
        = [Data<'g, M>; N]
    where
        Self: 'g;

    fn named_twice(&self) -> Option<(usize, usize)> {
        named_twice(self.iter().map(|lock| lock.address()))
    }

    fn lock_each<E>(self) -> Result<Self::Guards, LockError<E>> {
        let mut guards = [const { None }; N];
        for (guard, lock) in guards.iter_mut().zip(self) {
            *guard = Some(lock_one(lock)?);
        }
        Ok(guards.map(|guard| guard.expect("every lock was acquired")))
    }

    fn visit(guards: &Self::Guards, visit: &mut impl FnMut(&dyn Lendable)) {
        guards.iter().for_each(|guard| visit(guard.lendable()));
    }

    fn borrow_each<'g>(guards: &'g Self::Guards) -> Self::Data<'g>
    where
        Self: 'g,
    {
        let mut all = [const { None }; N];
        for (data, guard) in all.iter_mut().zip(guards) {
            *data = Some(guard.data());
        }
        all.map(|data| data.expect("all the data was borrowed"))
    }
}

/// `$member` is what `$members` makes of each item.
macro_rules! sequences {
    ($([$($generics:tt)*] $sequence:ty => $member:ty, |$this:ident| $members:expr;)+) => {$(
        impl<$($generics)*> Sealed for $sequence where $member: Member {}

        impl<$($generics)*> LockGroup for $sequence where $member: Member {
            type Guards = Vec<<$member as Member>::Guard>;
            type Data<'g> = Vec<Data<'g, $member>> where Self: 'g;

            fn named_twice(&self) -> Option<(usize, usize)> {
                let $this = self;
                named_twice($members.map(Member::address))
            }

            fn lock_each<E>(self) -> Result<Self::Guards, LockError<E>> {
                let ($this, mut guards) = (&self, Vec::with_capacity(self.len()));
                for lock in $members {
                    guards.push(lock_one(lock)?);
                }
                Ok(guards)
            }

            fn visit(guards: &Self::Guards, visit: &mut impl FnMut(&dyn Lendable)) {
                guards.iter().for_each(|guard| visit(guard.lendable()));
            }

            fn borrow_each<'g>(guards: &'g Self::Guards) -> Self::Data<'g> where Self: 'g {
                let mut all = Vec::with_capacity(guards.len());
                for guard in guards {
                    all.push(guard.data());
                }
                all
            }
        }
    )+};
}

sequences! {
    [M] Vec<M> => M, |this| this.iter().copied();
    [M] &[M] => M, |this| this.iter().copied();
    ['a, L: ?Sized] &'a [Arc<L>] => &'a Arc<L>, |this| this.iter();
    ['a, L: ?Sized] &'a Vec<Arc<L>> => &'a Arc<L>, |this| this.iter();
}
