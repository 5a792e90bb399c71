//! A module's dynamic symbols. They are in memory, and survive `strip`.

use libc::Elf64_Sym;

use super::{Memory, Module};
use crate::report::List;

const DT_NULL: usize = 0;
const DT_HASH: usize = 4;
const DT_STRTAB: usize = 5;
const DT_SYMTAB: usize = 6;
const DT_GNU_HASH: usize = 0x6fff_fef5;
const SHN_UNDEF: u16 = 0;
const STT_FUNC: u8 = 2;
const STT_TLS: u8 = 6;

pub(in crate::report) struct Symbol {
    pub(in crate::report) name: List<u8>,
    pub(in crate::report) start: usize,
    /// If not, it is only the nearest.
    pub(in crate::report) covers: bool,
}

impl Symbol {
    /// The function or object that `address` lies in, or else the last function before it.
    pub(in crate::report) fn at(memory: &Memory, module: &Module, address: usize) -> Option<Self> {
        let offset = module.offset_of(address) as u64;
        let (first, count) = (table(memory, module, DT_SYMTAB)?, count(memory, module)?);
        let covers = |symbol: &Elf64_Sym| offset - symbol.st_value < symbol.st_size;
        let mut best: Option<Elf64_Sym> = None;
        for symbol in memory.table::<Elf64_Sym>(first, count) {
            let kind = symbol.st_info & 0xf;
            if symbol.st_shndx == SHN_UNDEF || kind == STT_TLS || symbol.st_value > offset {
                continue;
            } else if covers(&symbol) {
                best = Some(symbol);
                break;
            } else if kind == STT_FUNC && best.is_none_or(|best| best.st_value < symbol.st_value) {
                best = Some(symbol);
            }
        }
        let symbol = best?;
        let names = table(memory, module, DT_STRTAB)?;
        let name = memory.string(names.wrapping_add(symbol.st_name as usize));
        (!name.is_empty()).then(|| Self {
            name,
            start: module.address_of(symbol.st_value as usize),
            covers: covers(&symbol),
        })
    }
}

/// The address of a table that the dynamic section names.
fn table(memory: &Memory, module: &Module, wanted: usize) -> Option<usize> {
    let (start, size) = module.segments(libc::PT_DYNAMIC).next()?;
    let entries = memory.table::<[usize; 2]>(start, size / size_of::<[usize; 2]>());
    let mut entries = entries.take_while(|[tag, _]| *tag != DT_NULL);
    let [_, value] = entries.find(|[tag, _]| *tag == wanted)?;
    // The loader adds the bias only if the section is writable.
    let is_inside = |address: &usize| module.contains(*address);
    [value, module.address_of(value)]
        .into_iter()
        .find(is_inside)
}

/// Only the hash tables know how many symbols there are.
fn count(memory: &Memory, module: &Module) -> Option<usize> {
    if let Some(hash) = table(memory, module, DT_HASH) {
        return memory
            .read::<[u32; 2]>(hash)
            .map(|[_, symbols]| symbols as usize);
    }
    let hash = table(memory, module, DT_GNU_HASH)?;
    let [buckets, unhashed, filter_words, _] =
        memory.read::<[u32; 4]>(hash)?.map(|field| field as usize);
    let first_bucket = hash + 16 + 8 * filter_words;
    let chains = first_bucket + 4 * buckets;
    let last_chain = memory.table::<u32>(first_bucket, buckets).max()? as usize;
    // The low bit marks the end of a chain.
    let mut index = last_chain.checked_sub(unhashed)?;
    while memory.read::<u32>(chains + 4 * index)? & 1 == 0 {
        index += 1;
    }
    Some(unhashed + index + 1)
}
