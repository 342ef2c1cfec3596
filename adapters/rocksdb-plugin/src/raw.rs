//! Bytes that C++ lends or is lent.

/// Borrowed bytes. Unlike a slice's, the pointer may be null when there are none.
#[repr(C)]
#[derive(Debug, Clone, Copy)]
pub struct RawBytes {
    data: *const u8,
    len: usize,
}

impl RawBytes {
    /// Lends `bytes`.
    pub fn new(bytes: &[u8]) -> Self {
        Self { data: bytes.as_ptr(), len: bytes.len() }
    }

    /// # Safety
    /// The bytes must stay readable and unchanged for `'a`.
    pub unsafe fn get<'a>(self) -> &'a [u8] {
        if self.len == 0 {
            return &[];
        }
        // SAFETY: the caller vouches for the bytes, and there are some, so `data` is not null.
        unsafe { std::slice::from_raw_parts(self.data, self.len) }
    }
}
