//! An allocator that ends the run on any large request, so that one sized by an unchecked length is found.

use std::alloc::{GlobalAlloc, Layout, System};

/// Far more than an input of libFuzzer's default 4 KiB can need.
const LARGEST: usize = 1 << 20;

struct Capped;

#[global_allocator]
static ALLOCATOR: Capped = Capped;

// SAFETY: every request goes to the system allocator unchanged, or fails with null as the trait allows.
unsafe impl GlobalAlloc for Capped {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if layout.size() > LARGEST { std::ptr::null_mut() } else { unsafe { System.alloc(layout) } }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        unsafe { System.dealloc(pointer, layout) }
    }
}
