//! Reading the kernel's structs, and the settings that the loader wrote.

use core::ptr;

/// A struct in the kernel that the verifier knows by its BTF type.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Struct(pub *const u8);

impl Struct {
    /// The field at `offset`, which must come from [`setting`].
    ///
    /// Settings are frozen before the program loads, so the verifier takes the offset as a
    /// constant and allows a plain load, which costs far less than `bpf_probe_read_kernel`.
    #[inline(always)]
    pub fn field<T: Copy>(self, offset: u32) -> T {
        // SAFETY: the verifier checks this load against the kernel's BTF, and the program does not
        // load if it fails. A bad pointer reads as zero.
        unsafe { ptr::read_volatile(self.0.wrapping_add(offset as usize).cast()) }
    }
}

/// A value that the loader overwrites, and that the compiler must therefore not fold.
#[inline(always)]
pub fn setting<T: Copy>(value: &'static T) -> T {
    // SAFETY: a reference is valid for reads.
    unsafe { ptr::read_volatile(value) }
}
