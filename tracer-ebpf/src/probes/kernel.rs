//! Reading the kernel's structs, and the settings that the loader wrote.

use core::mem::MaybeUninit;
use core::ptr;

use aya_ebpf::helpers::generated::bpf_probe_read_kernel;

/// A pointer into the kernel. Through a bad one, every field reads as zero.
pub trait Kernel: Copy {
    /// The integer or pointer at `offset`.
    fn field<T: Copy>(self, offset: u32) -> T;
    fn address(self) -> u64;
}

/// A struct that the verifier knows by its BTF type. Offsets into it must come from [`setting`].
///
/// Settings are frozen before the program loads, so the verifier takes the offset as a constant
/// and allows a plain load, which costs far less than `bpf_probe_read_kernel`.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Struct(pub *const u8);

impl Kernel for Struct {
    #[inline(always)]
    fn field<T: Copy>(self, offset: u32) -> T {
        // SAFETY: the verifier checks this load against the kernel's BTF, and the program does not
        // load if it fails.
        unsafe { ptr::read_volatile(self.0.wrapping_add(offset as usize).cast()) }
    }

    #[inline(always)]
    fn address(self) -> u64 {
        self.0 as u64
    }
}

/// A pointer whose type the verifier does not know.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Address(pub u64);

impl Address {
    #[inline(always)]
    pub fn plus(self, offset: u32) -> Self {
        Self(self.0.wrapping_add(offset.into()))
    }

    #[inline(always)]
    pub fn read_into(self, bytes: &mut [u8]) {
        // SAFETY: the helper writes only to `bytes`, and survives a bad address.
        unsafe {
            bpf_probe_read_kernel(bytes.as_mut_ptr().cast(), bytes.len() as u32, self.0 as _)
        };
    }
}

impl Kernel for Address {
    #[inline(always)]
    fn field<T: Copy>(self, offset: u32) -> T {
        let mut value = MaybeUninit::<T>::uninit();
        let (size, from) = (size_of::<T>() as u32, self.plus(offset).0);
        // SAFETY: the helper fills all of `value`, with zeros if it fails, and `T` is an integer or
        // a pointer.
        unsafe {
            bpf_probe_read_kernel(value.as_mut_ptr().cast(), size, from as _);
            value.assume_init()
        }
    }

    #[inline(always)]
    fn address(self) -> u64 {
        self.0
    }
}

/// A value that the loader overwrites, and that the compiler must therefore not fold.
#[inline(always)]
pub fn setting<T: Copy>(value: &'static T) -> T {
    // SAFETY: a reference is valid for reads.
    unsafe { ptr::read_volatile(value) }
}
