//! The thread records of one copy of the runtime, as they were at one look.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::format::{self, detail};
use super::memory::{Budget, Bytes, u32_at, u64_at};
use super::notes::Offer;
use super::sites::Sites;
use super::{Access, Read};

type Layout = format::Layout<u64>;

/// Linux allows no more threads.
const MOST_RECORDS: u32 = 1 << 22;
const RECORDS_PER_READ: u32 = 64;
/// Outside these, a record's size is nonsense.
const RECORD_BYTES: std::ops::Range<usize> = 64..1 << 16;
/// The runtime forgets entries beyond half as many.
const MOST_ENTRIES: usize = 1 << 17;
/// An entry has an address and a site at least.
const ENTRY_BYTES: std::ops::Range<usize> = 16..1 << 10;
const MOST_PROXIES: usize = 4096;

pub struct RuntimeCopy {
    pub layout: Layout,
    pub sites: Sites,
    pub is_preload: bool,
    /// This process's fork epoch, if that can be told.
    epoch: Option<u32>,
    /// Whether the record of the thread that forked has that epoch, if it has a record.
    survivor_is_known: bool,
    /// By index.
    threads: BTreeMap<u32, Thread>,
    /// The index of the record that speaks for each thread id.
    by_tid: HashMap<u32, u32>,
    /// By address: the index of each thread with an entry for it, and that entry.
    entries: HashMap<u64, Vec<(u32, Entry)>>,
    /// By address: the threads that wait to write.
    writers: HashMap<u64, Vec<u32>>,
    /// The program's lock for the lock of each proxy.
    proxies: HashMap<u64, u64>,
}

pub struct Thread {
    pub index: u32,
    pub token: u64,
    pub tid: u32,
    pub life: Life,
    pub wait: Option<Wait>,
    pub entries: Vec<Entry>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Life {
    Gone,
    /// The record is from before a fork, and may be that of the thread that made it.
    Unknown,
    Exiting,
    Running,
}

#[derive(Clone, Copy)]
pub struct Wait {
    pub address: u64,
    pub access: Access,
    pub detail: u64,
}

impl Wait {
    pub fn has(self, flag: u64) -> bool {
        self.detail & flag != 0
    }
}

/// What a thread remembers to hold.
#[derive(Clone, Copy)]
pub struct Entry {
    pub address: u64,
    pub access: Access,
    pub site: u64,
    /// That of a read-write lock.
    pub id: u32,
    pub is_loan: bool,
}

impl RuntimeCopy {
    pub fn read(offer: &Offer, budget: &Budget, memory: Read) -> Option<Self> {
        let bytes = budget.read(memory, offer.address, size_of::<Layout>())?;
        // SAFETY: that many bytes were read, and a layout has only integers.
        let layout = unsafe { bytes.as_ptr().cast::<Layout>().read_unaligned() };
        if !RECORD_BYTES.contains(&layout.record.size) {
            return None;
        }
        let page = u64_at(memory, layout.epochs.current, 0);
        let epoch = (page.filter(|&page| page != layout.epochs.no_page))
            .and_then(|page| u32_at(memory, page, 0));
        let survivor_seen = u32_at(memory, layout.epochs.survivor_seen, 0);
        let mut copy = Self {
            layout,
            sites: Sites::new(layout.sites, memory),
            is_preload: offer.is_preload,
            epoch,
            survivor_is_known: epoch != Some(0) && survivor_seen == epoch,
            threads: BTreeMap::new(),
            by_tid: HashMap::new(),
            entries: HashMap::new(),
            writers: HashMap::new(),
            proxies: read_proxies(&layout.proxies, memory),
        };
        let end = u32_at(memory, layout.table.next_index, 0)?.min(MOST_RECORDS);
        let mut next = u32::try_from(layout.table.first_index).ok()?.max(1);
        while next < end && !budget.is_spent() {
            let stop = (next + RECORDS_PER_READ).min(end).min(2 << next.ilog2());
            for thread in copy.read_threads(next, stop - next, budget, memory) {
                copy.add(thread);
            }
            next = stop;
        }
        Some(copy)
    }

    fn add(&mut self, thread: Thread) {
        // The kernel may have given the id of an exited thread to a new one.
        if self
            .with_tid(thread.tid)
            .is_none_or(|it| it.life < thread.life)
        {
            self.by_tid.insert(thread.tid, thread.index);
        }
        for &entry in &thread.entries {
            let entries = self.entries.entry(entry.address).or_default();
            entries.push((thread.index, entry));
        }
        if let Some(wait) = thread.wait.filter(|wait| wait.access == Access::Write) {
            let writers = self.writers.entry(wait.address).or_default();
            writers.push(thread.index);
        }
        self.threads.insert(thread.index, thread);
    }

    pub fn thread(&self, index: u32) -> Option<&Thread> {
        self.threads.get(&index)
    }

    pub fn with_tid(&self, tid: u32) -> Option<&Thread> {
        self.thread(*self.by_tid.get(&tid)?)
    }

    pub fn living(&self, tid: u32) -> Option<&Thread> {
        self.with_tid(tid).filter(|it| it.life >= Life::Exiting)
    }

    pub fn entries_for(&self, address: u64) -> impl Iterator<Item = (&Thread, Entry)> {
        let entries = self.entries.get(&address).into_iter().flatten();
        entries.filter_map(|&(index, entry)| Some((self.thread(index)?, entry)))
    }

    pub fn waiting_writers(&self, address: u64) -> impl Iterator<Item = &Thread> {
        let writers = self.writers.get(&address).into_iter().flatten();
        writers.filter_map(|&index| self.thread(index))
    }

    /// The address by which the program knows what the runtime knows by `address`.
    pub fn object_at(&self, address: u64) -> u64 {
        self.proxies.get(&address).copied().unwrap_or(address)
    }

    pub fn address_of_record(&self, index: u32, memory: Read) -> Option<u64> {
        let chunk = index.checked_ilog2()?;
        let start = u64_at(memory, self.layout.table.chunks, chunk as usize * 8)?;
        let offset = u64::from(index - (1 << chunk)) * self.layout.record.size as u64;
        start.checked_add(offset).filter(|_| start != 0)
    }

    /// Those in use among `count` records of one chunk.
    fn read_threads(&self, first: u32, count: u32, budget: &Budget, memory: Read) -> Vec<Thread> {
        let size = self.layout.record.size;
        let address = self.address_of_record(first, memory);
        let bytes = address.and_then(|it| budget.read(memory, it, count as usize * size));
        let records = (first..).zip(bytes.iter().flat_map(|bytes| bytes.chunks_exact(size)));
        records
            .filter_map(|(index, record)| self.read_thread(index, Bytes(record), budget, memory))
            .collect()
    }

    fn read_thread(
        &self,
        index: u32,
        record: Bytes,
        budget: &Budget,
        memory: Read,
    ) -> Option<Thread> {
        let at = &self.layout.record;
        let tid = Some(record.u64(at.ids)? as u32).filter(|&tid| tid != 0)?;
        let is_here = self.epoch.is_none_or(|it| record.u32(at.epoch) == Some(it));
        let wait = self.read_wait(record, memory).filter(|_| is_here);
        let life = match record.u32(at.exit_rounds)? {
            _ if !is_here && self.survivor_is_known => Life::Gone,
            // The program's own destructors have had their round.
            2.. if wait.is_none() => Life::Gone,
            _ if !is_here => Life::Unknown,
            0 => Life::Running,
            _ => Life::Exiting,
        };
        let lists = Lists {
            layout: &self.layout,
            record,
            budget,
            memory,
        };
        Some(Thread {
            index,
            token: record.u64(at.token)?,
            tid,
            life,
            wait,
            entries: [lists.owned(), lists.borrowed(), lists.others()].concat(),
        })
    }

    fn read_wait(&self, record: Bytes, memory: Read) -> Option<Wait> {
        let (at, rwlock) = (&self.layout.record, &self.layout.rwlock);
        let bits = (record.u64(at.notice_detail)).filter(|bits| bits & detail::WAITS != 0)?;
        let address = record.u64(at.notice_address)?;
        let access = Access::from_code(bits as u8)?;
        let has_strangers = matches!(access, Access::Read | Access::Write)
            && u64_at(memory, address, rwlock.state).is_some_and(|it| it & rwlock.strangers != 0);
        Some(Wait {
            address,
            access,
            detail: bits | if has_strangers { detail::STRANGERS } else { 0 },
        })
    }
}

/// The lists of one record.
struct Lists<'a> {
    layout: &'a Layout,
    record: Bytes<'a>,
    budget: &'a Budget,
    memory: Read<'a>,
}

impl Lists<'_> {
    fn bytes(&self, list: usize, item_size: usize) -> Option<Vec<u8>> {
        let list = Bytes(self.record.0.get(list..)?);
        let used = list.u64(self.layout.list.used_bytes)? as usize;
        let items = list.u64(self.layout.list.items)?;
        (1..=MOST_ENTRIES * item_size)
            .contains(&used)
            .then(|| self.budget.read(self.memory, items, used))?
    }

    fn items<T>(&self, list: usize, size: usize, parse: impl FnMut(Bytes) -> Option<T>) -> Vec<T> {
        let bytes = ENTRY_BYTES.contains(&size).then(|| self.bytes(list, size));
        let Some(bytes) = bytes.flatten() else {
            return Vec::new();
        };
        bytes
            .chunks_exact(size)
            .map(Bytes)
            .filter_map(parse)
            .collect()
    }

    fn owned(&self) -> Vec<Entry> {
        let at = &self.layout.stack;
        let mut log = self.items(self.layout.record.stack, at.size, |item| {
            Some((item.u64(at.address)?, item.u64(at.site)?))
        });
        let (cancels, mut seen) = (at.cancels as u64, HashSet::new());
        log.reverse();
        log.retain(|&(address, _)| seen.insert(address & !cancels) && address & cancels == 0);
        let entry = |(address, site)| Entry {
            address,
            access: Access::Lock,
            site: site & at.site_mask as u64,
            id: 0,
            is_loan: false,
        };
        log.into_iter().rev().map(entry).collect()
    }

    /// Only inheritance locks. The loans of others have entries among [`Lists::others`].
    fn borrowed(&self) -> Vec<Entry> {
        let (at, record) = (&self.layout.loan, &self.layout.record);
        let uses = self.bytes(record.loan_uses, 8).unwrap_or_default();
        let mut uses = uses.chunks_exact(8).map(Bytes);
        self.items(record.loans, at.size, |item| {
            let counts = uses.next()?.u64(0)? & at.void == 0;
            let entry = Entry {
                address: item.u64(at.address)?,
                access: Access::from_code(item.u8(at.access)?)?,
                site: item.u64(at.site)?,
                id: 0,
                is_loan: true,
            };
            (counts && entry.access == Access::Lock).then_some(entry)
        })
    }

    fn others(&self) -> Vec<Entry> {
        let at = &self.layout.holds;
        self.items(self.layout.record.holds, at.size, |item| {
            Some(Entry {
                address: item.u64(at.address).filter(|&address| address != 0)?,
                access: Access::from_code(item.u8(at.access)?)?,
                site: item.u64(at.site)?,
                id: item.u32(at.id)?,
                is_loan: item.u8(at.borrowed)? != 0,
            })
        })
    }
}

fn read_proxies(at: &format::Proxies<u64>, memory: Read) -> HashMap<u64, u64> {
    let follow = |base, offset| u64_at(memory, base, offset).filter(|&link| link != 0);
    std::iter::successors(follow(at.newest, 0), |&proxy| follow(proxy, at.older))
        .take(MOST_PROXIES)
        .filter_map(|proxy| {
            Some((
                proxy.wrapping_add(at.lock as u64),
                follow(proxy, at.stands_for)?,
            ))
        })
        .collect()
}
