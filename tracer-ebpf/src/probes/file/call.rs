//! The kernel call that a program runs in.

use core::ffi::c_void;

use aya_ebpf::helpers::{bpf_get_current_task, bpf_get_func_arg, bpf_get_func_ret};
use tracer_ebpf::file::Program;

use super::{FILE_LOST, FILE_SEEN};
use crate::kernel::{Address, Struct};

/// Results from here to -1 are error numbers.
const FIRST_ERROR: i32 = -4095;

#[derive(Clone, Copy)]
pub struct Call {
    context: *mut c_void,
    pub program: Program,
}

impl Call {
    #[inline(always)]
    pub fn begin(context: *mut c_void, program: Program) -> Self {
        if let Some(seen) = FILE_SEEN.get_ptr_mut(program as u32) {
            // SAFETY: the map keeps the value alive, and every writer stores the same number.
            unsafe {
                if seen.read_volatile() == 0 {
                    seen.write_volatile(1);
                }
            }
        }
        Self { context, program }
    }

    /// An argument that points to a struct, whose type the loader has checked.
    #[inline(always)]
    pub fn pointer(self, position: usize) -> Struct {
        // SAFETY: the context is an array of the arguments, and the verifier checks the position.
        unsafe { self.context.cast::<Struct>().add(position).read_volatile() }
    }

    /// Any argument, as a plain number.
    #[inline(always)]
    pub fn number(self, position: u32) -> u64 {
        let mut value = 0;
        // SAFETY: the context is the program's own, and the helper checks the position.
        unsafe { bpf_get_func_arg(self.context, position, &raw mut value) };
        value
    }

    #[inline(always)]
    pub fn address(self, position: u32) -> Address {
        Address(self.number(position))
    }

    #[inline(always)]
    pub fn result(self) -> i64 {
        let mut value = 0;
        // SAFETY: the context is the program's own.
        unsafe { bpf_get_func_ret(self.context, &raw mut value) };
        value as i64
    }

    /// The bytes that a transfer moved.
    #[inline(always)]
    pub fn bytes(self) -> Option<u64> {
        u64::try_from(self.result()).ok()
    }

    /// For a function that returns an `int` or a pointer.
    #[inline(always)]
    pub fn succeeded(self) -> Option<()> {
        (!(FIRST_ERROR..0).contains(&(self.result() as i32))).then_some(())
    }

    /// The same at the entry and the exit of a call, and different for any other call in progress.
    #[inline(always)]
    pub fn key(self, position: u32) -> u64 {
        current_task().0 ^ self.number(position).rotate_left(32)
    }

    /// Counts an event as lost.
    #[inline(always)]
    pub fn lose<T>(self) -> Option<T> {
        // SAFETY: the counter belongs to this CPU and this program, which never nests in itself.
        unsafe { *FILE_LOST.get_ptr_mut(self.program as u32)? += 1 };
        None
    }
}

#[inline(always)]
pub fn current_task() -> Address {
    // SAFETY: this helper has no preconditions.
    Address(unsafe { bpf_get_current_task() })
}
