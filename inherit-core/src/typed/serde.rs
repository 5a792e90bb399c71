//! A lock is serialized as its data. That fails, rather than blocks for ever or panics, if the lock is
//! poisoned, the caller holds it against itself, or its data is borrowed.

use ::serde::ser::Error;
use ::serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{InheritLock, InheritRwLock, Kind, NumaInheritLock, PriorityInheritLock, Ref};

fn serialize<T: ?Sized + Serialize, S: Serializer>(
    data: Option<Ref<'_, T>>,
    out: S,
) -> Result<S::Ok, S::Error> {
    let data = data.ok_or_else(|| S::Error::custom("the lock's data is borrowed"))?;
    data.serialize(out)
}

impl<T: ?Sized + Serialize, K: Kind> Serialize for InheritLock<T, K> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        serialize(self.lock().map_err(S::Error::custom)?.try_borrow(), out)
    }
}

impl<T: ?Sized + Serialize> Serialize for InheritRwLock<T> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        serialize(self.read().map_err(S::Error::custom)?.try_borrow(), out)
    }
}

impl<T: ?Sized + Serialize, K: Kind> Serialize for PriorityInheritLock<T, K> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        (**self).serialize(out)
    }
}

/// It cannot be deserialized, since that gives no topology.
impl<T: ?Sized + Serialize, K: Kind> Serialize for NumaInheritLock<T, K> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        (**self).serialize(out)
    }
}

impl<'de, T: Deserialize<'de>, K: Kind> Deserialize<'de> for InheritLock<T, K> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        T::deserialize(input).map(Self::of_any_kind)
    }
}

impl<'de, T: Deserialize<'de>, K: Kind> Deserialize<'de> for PriorityInheritLock<T, K> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        T::deserialize(input).map(Self::around)
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for InheritRwLock<T> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        T::deserialize(input).map(Self::new)
    }
}
