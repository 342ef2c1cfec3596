//! What `cpp/policy.cc` calls, on RocksDB's threads. No panic leaves these functions: each falls
//! back to the answer that cannot lose a key.

use std::ffi::c_int;
use std::mem::{MaybeUninit, needs_drop};
use std::panic::{AssertUnwindSafe, catch_unwind};

use fusekv_filter::{FuseView, hash_key};

use crate::block::{self, ALWAYS_MAYBE, BlockBuilder};
use crate::config::Settings;
use crate::raw::RawBytes;
use crate::widths::{self, Position};

/// The most keys that RocksDB's MultiGet asks about at once.
const BATCH: usize = 32;

/// The table that a filter is about to be built for.
#[repr(C)]
struct RawTable {
    /// Negative if unknown, as is `num_levels`.
    level: c_int,
    num_levels: c_int,
    /// The tree is leveled, and its last level has filters.
    level_widths_apply: bool,
    bottommost: bool,
    verify: bool,
}

impl RawTable {
    fn position(&self) -> Position {
        if !self.level_widths_apply || !(0..self.num_levels).contains(&self.level) {
            Position::Unknown
        } else if self.bottommost {
            Position::AboveLast(0)
        } else {
            Position::AboveLast((self.num_levels - 1).abs_diff(self.level))
        }
    }
}

/// A builder, or `None` after a panic: it may have missed a key, so its filters cannot be trusted.
type Builder = Option<BlockBuilder>;

/// Room for a [`FuseView`] inside the C++ reader, which copies it bytewise and never drops it.
#[repr(C, align(16))]
struct ViewStorage(MaybeUninit<[u8; 160]>);

const _: () = {
    assert!(size_of::<FuseView>() <= size_of::<ViewStorage>());
    assert!(align_of::<FuseView>() <= align_of::<ViewStorage>());
    assert!(!needs_drop::<FuseView>());
};

#[repr(u8)]
enum Opened {
    Fuse,
    Foreign,
    Unreadable,
}

fn unless_panic<T>(work: impl FnOnce() -> T) -> Option<T> {
    catch_unwind(AssertUnwindSafe(|| {
        #[cfg(feature = "fault-injection")]
        crate::faults::panic_if_due();
        work()
    }))
    .ok()
}

/// Returns the entries so far. That is never 0, which RocksDB would take for an empty partition.
fn add_entries(builder: &mut Builder, add: impl FnOnce(&mut BlockBuilder)) -> usize {
    let entries = builder.as_mut().and_then(|builder| {
        unless_panic(|| {
            add(builder);
            builder.entries()
        })
    });
    entries.unwrap_or_else(|| {
        *builder = None;
        1
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fusekv_id_is_valid(id: RawBytes) -> bool {
    // SAFETY: the caller lends the bytes for this call.
    let id = unsafe { id.get() };
    unless_panic(|| Settings::from_id(id)).flatten().is_some()
}

/// `None` leaves the table without a filter.
#[unsafe(no_mangle)]
unsafe extern "C" fn fusekv_builder_new(
    id: RawBytes,
    table: &RawTable,
    bits_per_key: &mut f64,
) -> Option<Box<Builder>> {
    // SAFETY: the caller lends the bytes for this call.
    let id = unsafe { id.get() };
    let builder = unless_panic(|| {
        let settings = Settings::from_id(id)?;
        *bits_per_key = widths::bits_per_key(&settings, table.position());
        BlockBuilder::new(settings.kind, *bits_per_key, table.verify)
    })??;
    Some(Box::new(Some(builder)))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fusekv_builder_add(builder: &mut Builder, key: RawBytes) -> usize {
    // SAFETY: the caller lends the bytes for this call.
    let key = unsafe { key.get() };
    add_entries(builder, |builder| builder.add(key))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fusekv_builder_add_with_prefix(
    builder: &mut Builder,
    key: RawBytes,
    prefix: RawBytes,
) -> usize {
    // SAFETY: the caller lends the bytes for this call.
    let (key, prefix) = unsafe { (key.get(), prefix.get()) };
    add_entries(builder, |builder| builder.add_with_prefix(key, prefix))
}

/// Lends the block until the next call on `builder`.
#[unsafe(no_mangle)]
extern "C" fn fusekv_builder_finish(builder: &mut Builder) -> RawBytes {
    let finished =
        builder.as_mut().and_then(|builder| unless_panic(|| RawBytes::new(builder.finish())));
    finished.unwrap_or_else(|| {
        *builder = None;
        RawBytes::new(ALWAYS_MAYBE)
    })
}

/// Returns `false` if `block` denies a key of the block last finished, or could not be checked.
#[unsafe(no_mangle)]
unsafe extern "C" fn fusekv_builder_verify(builder: &mut Builder, block: RawBytes) -> bool {
    // SAFETY: the caller lends the bytes for this call.
    let block = unsafe { block.get() };
    builder.as_mut().is_none_or(|builder| {
        !builder.awaits_verification() || unless_panic(|| builder.verify(block)).unwrap_or(false)
    })
}

#[unsafe(no_mangle)]
extern "C" fn fusekv_builder_free(builder: Box<Builder>) {
    unless_panic(|| drop(builder));
}

/// Fills `view` only when it returns [`Opened::Fuse`].
#[unsafe(no_mangle)]
unsafe extern "C" fn fusekv_view_open(block: RawBytes, view: *mut ViewStorage) -> Opened {
    // SAFETY: RocksDB keeps a filter block alive and unchanged for as long as its reader.
    let block = unsafe { block.get() };
    match unless_panic(|| block::open(block)) {
        Some(Some(Ok(opened))) => {
            // SAFETY: `view` is writable, and large and aligned enough, as asserted above.
            unsafe { view.cast::<FuseView>().write(opened) };
            Opened::Fuse
        }
        Some(None) => Opened::Foreign,
        Some(Some(Err(_))) | None => Opened::Unreadable,
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fusekv_view_may_match(view: *const ViewStorage, key: RawBytes) -> bool {
    // SAFETY: the caller passes storage that `fusekv_view_open` filled, and lends the key.
    let (view, key) = unsafe { (&*view.cast::<FuseView>(), key.get()) };
    unless_panic(|| view.contains_hash(hash_key(key))).unwrap_or(true)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fusekv_view_may_match_batch(
    view: *const ViewStorage,
    keys: *const RawBytes,
    count: usize,
    answers: *mut bool,
) {
    // SAFETY: the caller passes storage that `fusekv_view_open` filled, and two initialised arrays
    // of `count` elements.
    let (view, keys, answers) = unsafe {
        (
            &*view.cast::<FuseView>(),
            std::slice::from_raw_parts(keys, count),
            std::slice::from_raw_parts_mut(answers, count),
        )
    };
    let answered = unless_panic(|| {
        let mut hashes = [0; BATCH];
        for (keys, answers) in keys.chunks(BATCH).zip(answers.chunks_mut(BATCH)) {
            for (hash, key) in hashes.iter_mut().zip(keys) {
                // SAFETY: the caller lends the bytes for this call.
                *hash = hash_key(unsafe { key.get() });
            }
            view.contains_hashes(&hashes[..keys.len()], answers);
        }
    });
    if answered.is_none() {
        answers.fill(true);
    }
}
