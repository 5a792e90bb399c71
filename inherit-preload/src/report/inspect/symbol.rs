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
const STT_TLS: u8 = 6;

pub(in crate::report) struct Symbol {
    pub(in crate::report) name: List<u8>,
    pub(in crate::report) start: usize,
}

impl Symbol {
    /// The function or object that `address` lies in. A nearest symbol would only mislead.
    pub(in crate::report) fn at(memory: &Memory, module: &Module, address: usize) -> Option<Self> {
        let offset = module.offset_of(address) as u64;
        let (first, count) = (table(memory, module, DT_SYMTAB)?, count(memory, module)?);
        let symbol = memory.table::<Elf64_Sym>(first, count).find(|symbol| {
            let has_address = symbol.st_shndx != SHN_UNDEF && symbol.st_info & 0xf != STT_TLS;
            has_address
                && offset
                    .checked_sub(symbol.st_value)
                    .is_some_and(|within| within < symbol.st_size)
        })?;
        let names = table(memory, module, DT_STRTAB)?;
        let name = memory.string(names.wrapping_add(symbol.st_name as usize));
        (!name.is_empty()).then(|| Self {
            name,
            start: module.address_of(symbol.st_value as usize),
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
