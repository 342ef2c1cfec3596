//! Safe wrappers of `inspect.cc`: the reads of a call, the keys of a table, and trial filters.

use std::cell::RefCell;
use std::ffi::c_void;
use std::path::Path;

use anyhow::{Result, ensure};
use fusekv_rocksdb_plugin::RawBytes;
use rocksdb::{AsColumnFamilyRef, AsRawPtr, Options};

type Handle = *mut c_void;

#[repr(C)]
struct RawFacts {
    numbers: [u64; 5],
    filter_policy: RawBytes,
}

unsafe extern "C" {
    fn fusekv_watch_reads(options: Handle, observer: extern "C" fn(u64, u64));
    fn fusekv_cursor_open(path: RawBytes, reversed: bool, facts: &mut RawFacts) -> Handle;
    fn fusekv_cursor_error(cursor: Handle) -> RawBytes;
    fn fusekv_cursor_seek_to_first(cursor: Handle);
    fn fusekv_cursor_seek(cursor: Handle, key: RawBytes);
    fn fusekv_cursor_next(cursor: Handle);
    fn fusekv_cursor_key(cursor: Handle, key: &mut RawBytes) -> bool;
    fn fusekv_cursor_free(cursor: Handle);
    fn fusekv_trial_new(policy: RawBytes) -> Handle;
    fn fusekv_trial_space(trial: Handle, entries: usize) -> usize;
    fn fusekv_trial_entries_within(trial: Handle, bytes: usize) -> usize;
    fn fusekv_trial_rate(trial: Handle, entries: usize) -> f64;
    fn fusekv_trial_add(trial: Handle, key: RawBytes, prefix: Option<&RawBytes>) -> usize;
    fn fusekv_trial_finish(trial: Handle) -> usize;
    fn fusekv_trial_may_match(trial: Handle, key: RawBytes) -> bool;
    fn fusekv_trial_free(trial: Handle);
}

/// One read of a table or blob file.
pub(super) struct Read {
    pub(super) file_number: u64,
    pub(super) end_offset: u64,
}

thread_local! {
    /// `Some` during [`reads_of`].
    static READS: RefCell<Option<Vec<Read>>> = const { RefCell::new(None) };
}

/// Lets [`reads_of`] see the reads of a database that is opened with `options`.
pub(super) fn watch_reads(options: &mut Options) {
    extern "C" fn observe(file_number: u64, end_offset: u64) {
        READS.with_borrow_mut(|reads| {
            reads.iter_mut().for_each(|reads| reads.push(Read { file_number, end_offset }));
        });
    }
    // SAFETY: the options are borrowed exclusively, and their new environment is never freed.
    unsafe { fusekv_watch_reads(options.as_raw_ptr().cast(), observe) }
}

/// What `work` returns, and what it read on this thread.
pub(super) fn reads_of<T>(work: impl FnOnce() -> T) -> (T, Vec<Read>) {
    READS.set(Some(Vec::new()));
    (work(), READS.take().unwrap_or_default())
}

/// The number by which a trace names the family.
pub(super) fn family_id(family: &impl AsColumnFamilyRef) -> u32 {
    // SAFETY: the borrow keeps the handle alive.
    unsafe { librocksdb_sys::rocksdb_column_family_handle_get_id(family.inner()) }
}

/// From a table's properties.
pub(super) struct TableFacts {
    /// Data blocks lie before this offset, and all other blocks after.
    pub(super) data_bytes: u64,
    pub(super) filter_bytes: u64,
    /// Every version of every key.
    pub(super) entries: u64,
    /// 0 if the table has no filter, or is too old to say.
    pub(super) filter_entries: u64,
    pub(super) index_partitions: u64,
    pub(super) filter_policy: String,
}

/// Reads the keys that one table holds, deleted ones too.
pub(super) struct TableCursor(Handle);

impl TableCursor {
    pub(super) fn open(path: &Path, reversed: bool) -> Result<(Self, TableFacts)> {
        let mut raw = RawFacts { numbers: [0; 5], filter_policy: RawBytes::new(&[]) };
        let path = RawBytes::new(path.as_os_str().as_encoded_bytes());
        // SAFETY: the call copies the path.
        let mut cursor = Self(unsafe { fusekv_cursor_open(path, reversed, &mut raw) });
        // No cursor with an error at this point is returned, so all others have an iterator.
        cursor.check()?;
        // SAFETY: the cursor owns the name.
        let filter_policy = String::from_utf8_lossy(unsafe { raw.filter_policy.get() }).into();
        let [data_bytes, filter_bytes, entries, filter_entries, index_partitions] = raw.numbers;
        let facts = TableFacts {
            data_bytes,
            filter_bytes,
            entries,
            filter_entries,
            index_partitions,
            filter_policy,
        };
        Ok((cursor, facts))
    }

    /// The first key that is not before `key`.
    pub(super) fn seek(&mut self, key: &[u8]) -> Result<Option<&[u8]>> {
        // SAFETY: the cursor is live, and the call only reads the key.
        unsafe { fusekv_cursor_seek(self.0, RawBytes::new(key)) };
        self.key()
    }

    pub(super) fn for_each_key(&mut self, mut visit: impl FnMut(&[u8])) -> Result<()> {
        // SAFETY: the cursor is live.
        unsafe { fusekv_cursor_seek_to_first(self.0) };
        while let Some(key) = self.key()? {
            visit(key);
            // SAFETY: the cursor is live, and its key is no longer borrowed.
            unsafe { fusekv_cursor_next(self.0) };
        }
        Ok(())
    }

    fn key(&mut self) -> Result<Option<&[u8]>> {
        let mut key = RawBytes::new(&[]);
        // SAFETY: the cursor is live, and keeps the key until it moves, which the borrow prevents.
        match unsafe { fusekv_cursor_key(self.0, &mut key).then(|| key.get()) } {
            None => self.check().map(|()| None),
            found => Ok(found),
        }
    }

    fn check(&mut self) -> Result<()> {
        // SAFETY: the cursor is live, and keeps the message until it is asked again.
        let message = unsafe { fusekv_cursor_error(self.0).get() };
        ensure!(message.is_empty(), "{}", String::from_utf8_lossy(message));
        Ok(())
    }
}

impl Drop for TableCursor {
    fn drop(&mut self) {
        // SAFETY: this is the handle's only owner.
        unsafe { fusekv_cursor_free(self.0) }
    }
}

/// RocksDB's own builder for a policy, and the filter that it finished last.
pub(super) struct TrialFilter(Handle);

impl TrialFilter {
    pub(super) fn new(policy: &str) -> Result<Self> {
        // SAFETY: the call copies the text.
        let handle = unsafe { fusekv_trial_new(RawBytes::new(policy.as_bytes())) };
        ensure!(!handle.is_null(), "RocksDB builds no filter for {policy}");
        Ok(Self(handle))
    }

    pub(super) fn bytes_for(&self, entries: usize) -> usize {
        // SAFETY: the handle is live.
        unsafe { fusekv_trial_space(self.0, entries) }
    }

    pub(super) fn entries_within(&self, bytes: usize) -> usize {
        // SAFETY: the handle is live.
        unsafe { fusekv_trial_entries_within(self.0, bytes) }
    }

    pub(super) fn false_positive_rate(&self, entries: usize) -> f64 {
        // SAFETY: the handle is live.
        unsafe { fusekv_trial_rate(self.0, entries) }
    }

    /// Returns the distinct entries so far.
    pub(super) fn add(&mut self, key: &[u8], prefix: Option<&[u8]>) -> usize {
        // SAFETY: the handle is live, and the call only reads the bytes.
        unsafe { fusekv_trial_add(self.0, RawBytes::new(key), prefix.map(RawBytes::new).as_ref()) }
    }

    /// Returns the filter's size, and starts the next.
    pub(super) fn finish(&mut self) -> usize {
        // SAFETY: the handle is live.
        unsafe { fusekv_trial_finish(self.0) }
    }

    pub(super) fn may_match(&self, key: &[u8]) -> bool {
        // SAFETY: the handle is live, and the call only reads the key.
        unsafe { fusekv_trial_may_match(self.0, RawBytes::new(key)) }
    }
}

impl Drop for TrialFilter {
    fn drop(&mut self) {
        // SAFETY: this is the handle's only owner.
        unsafe { fusekv_trial_free(self.0) }
    }
}
