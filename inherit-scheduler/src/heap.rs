//! A heap of our own. The program's allocator may lock, and its addresses must not depend on us.

use std::alloc::{GlobalAlloc, Layout};
use std::cell::UnsafeCell;
use std::ptr;

use crate::host;

const CHUNK_BYTES: usize = 1 << 20;
const PAGE_BYTES: usize = 4096;

#[cfg_attr(not(test), global_allocator)]
static HEAP: Heap = Heap(UnsafeCell::new(Blocks {
    free: [ptr::null_mut(); _],
    next: ptr::null_mut(),
    left: 0,
}));

struct Heap(UnsafeCell<Blocks>);

// SAFETY: only the thread that has the turn allocates.
unsafe impl Sync for Heap {}

struct Blocks {
    /// For each power of two, a list of blocks that is linked through their first words.
    free: [*mut u8; usize::BITS as usize],
    next: *mut u8,
    left: usize,
}

fn class(layout: Layout) -> usize {
    let size = layout.size().max(layout.align()).max(size_of::<usize>());
    size.next_power_of_two().ilog2() as usize
}

// SAFETY: a block is aligned to its size, up to a page, and is handed out once until it comes back.
unsafe impl GlobalAlloc for Heap {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let (class, size) = (class(layout), 1 << class(layout));
        // SAFETY: nobody else is in here, and the offsets stay within the chunk.
        unsafe {
            let blocks = &mut *self.0.get();
            let reused = blocks.free[class];
            if layout.align() > PAGE_BYTES {
                return ptr::null_mut();
            } else if !reused.is_null() {
                blocks.free[class] = reused.cast::<*mut u8>().read();
                return reused;
            }
            let mut gap = blocks.next.addr().wrapping_neg() % PAGE_BYTES.min(size);
            if gap + size > blocks.left {
                let bytes = CHUNK_BYTES.max(size);
                let Some(chunk) = host::map(bytes) else {
                    return ptr::null_mut();
                };
                (blocks.next, blocks.left, gap) = (chunk.as_ptr(), bytes, 0);
            }
            let block = blocks.next.add(gap);
            blocks.next = block.add(size);
            blocks.left -= gap + size;
            block
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: nobody else is in here, and the block has room for a link.
        unsafe {
            let first = &mut (*self.0.get()).free[class(layout)];
            block.cast::<*mut u8>().write(*first);
            *first = block;
        }
    }
}
