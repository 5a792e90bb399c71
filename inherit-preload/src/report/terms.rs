//! From the core's kinds to those of a report, which must not change when the core does.

use inherit_core::raw;
use inherit_words::{Access, Hang, Role};

pub(super) fn hang(hang: raw::Hang) -> Hang {
    match hang {
        raw::Hang::Cycle => Hang::Cycle,
        raw::Hang::Stuck => Hang::Stuck,
        raw::Hang::Relock => Hang::Relock,
        raw::Hang::OwnerExited => Hang::OwnerExited,
        raw::Hang::OwnerLostInFork => Hang::OwnerLostInFork,
        raw::Hang::OwnerInCondition => Hang::OwnerInCondition,
        raw::Hang::UnknownOwner => Hang::UnknownOwner,
        raw::Hang::EndlessRelock => Hang::EndlessRelock,
    }
}

pub(super) fn access(member: &raw::Member) -> Access {
    match member.access {
        _ if member.wants == 0 => Access::Nothing,
        raw::Access::Foreign => Access::GlibcMutex,
        raw::Access::Lock => Access::Lock,
        raw::Access::Read => Access::Read,
        raw::Access::Write => Access::Write,
        raw::Access::Once => Access::Once,
        raw::Access::Join => Access::Join,
        raw::Access::Condition => Access::Condition,
    }
}

pub(super) fn role(role: raw::Role) -> Role {
    match role {
        raw::Role::Owner => Role::Owner,
        raw::Role::Reader => Role::Reader,
        raw::Role::Writer => Role::Writer,
        raw::Role::QueuedWriter => Role::QueuedWriter,
        raw::Role::Initialiser => Role::Initialiser,
        raw::Role::Joined => Role::Joined,
        raw::Role::Borrower => Role::Borrower,
    }
}
