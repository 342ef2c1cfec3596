//! `fusekv_filter`. Whatever fails answers "maybe".

use fusekv_filter::{FuseView, hash_key};

use crate::bytes::{Bytes, Out, borrowed, give};
use crate::status::{Status, caught, guarded};

/// The caller keeps the bytes for as long as the filter is open.
type Filter = FuseView<'static>;

/// Keys that are hashed before the filter is asked.
const BATCH: usize = 64;

#[unsafe(no_mangle)]
unsafe extern "C" fn fusekv_filter_hash(key: *const u8, len: usize) -> u64 {
    // SAFETY: the caller lends the key.
    hash_key(unsafe { borrowed(key, len) }.unwrap_or_default())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fusekv_filter_open(
    data: *const u8,
    len: usize,
    filter: Out<Option<Box<Filter>>>,
) -> Status {
    // SAFETY: the caller keeps the bytes unchanged until it closes the filter.
    give(filter, || Ok(Some(Box::new(Filter::open(unsafe { borrowed(data, len) }?)?))))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fusekv_filter_may_contain(
    filter: Option<&Filter>,
    key: *const u8,
    len: usize,
) -> bool {
    // SAFETY: the caller lends the key.
    let key = unsafe { borrowed(key, len) };
    key.map_or(true, |key| fusekv_filter_may_contain_hash(filter, hash_key(key)))
}

#[unsafe(no_mangle)]
extern "C" fn fusekv_filter_may_contain_hash(filter: Option<&Filter>, hash: u64) -> bool {
    filter.is_none_or(|filter| caught(|| Ok(filter.contains_hash(hash))).unwrap_or(true))
}

/// # Safety
/// Unless it is null, `answers` must have room for `count` answers.
unsafe fn answer(
    filter: Option<&Filter>,
    answers: *mut bool,
    count: usize,
    ask: impl FnOnce(&Filter, &mut [bool]) -> Result<(), Status>,
) -> Status {
    let answers: &mut [bool] = match count {
        0 => &mut [],
        _ if answers.is_null() || count.cast_signed() < 0 => return Status::InvalidArgument,
        // SAFETY: the caller vouches for the room, which is initialised before it is a slice.
        _ => unsafe {
            answers.write_bytes(1, count);
            std::slice::from_raw_parts_mut(answers, count)
        },
    };
    let status = guarded(|| ask(filter.ok_or(Status::InvalidArgument)?, answers));
    if status != Status::Ok {
        answers.fill(true);
    }
    status
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fusekv_filter_may_contain_batch(
    filter: Option<&Filter>,
    keys: *const *const u8,
    lens: *const usize,
    count: usize,
    answers: *mut bool,
) -> Status {
    let ask = |filter: &Filter, answers: &mut [bool]| {
        // SAFETY: the caller lends two arrays of `count` elements.
        let mut keys = unsafe { borrowed(keys, count)?.iter().zip(borrowed(lens, count)?) };
        let mut hashes = [0; BATCH];
        for answers in answers.chunks_mut(BATCH) {
            for (hash, (key, len)) in hashes[..answers.len()].iter_mut().zip(&mut keys) {
                // SAFETY: the caller lends each key.
                *hash = hash_key(unsafe { borrowed(*key, *len) }?);
            }
            filter.contains_hashes(&hashes[..answers.len()], answers);
        }
        Ok(())
    };
    // SAFETY: the caller lends room for the answers.
    unsafe { answer(filter, answers, count, ask) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fusekv_filter_may_contain_hashes(
    filter: Option<&Filter>,
    hashes: *const u64,
    count: usize,
    answers: *mut bool,
) -> Status {
    // SAFETY: the caller lends `count` hashes, and room for as many answers.
    unsafe {
        answer(filter, answers, count, |filter, answers| {
            borrowed(hashes, count).map(|hashes| filter.contains_hashes(hashes, answers))
        })
    }
}

#[unsafe(no_mangle)]
extern "C" fn fusekv_filter_keys(filter: Option<&Filter>) -> usize {
    filter.map_or(0, Filter::keys)
}

#[unsafe(no_mangle)]
extern "C" fn fusekv_filter_narrow(
    filter: Option<&Filter>,
    max_bytes: usize,
    narrowed: Out<Bytes>,
) -> Status {
    give(narrowed, || {
        let copy = filter.ok_or(Status::InvalidArgument)?.to_narrowed(max_bytes);
        Ok(copy.ok_or(Status::CannotNarrow)?.as_bytes().to_vec().into())
    })
}

#[unsafe(no_mangle)]
extern "C" fn fusekv_filter_close(filter: Option<Box<Filter>>) {
    drop(filter);
}
