//! `fusekv_filter_builder`.

use fusekv_filter::{FilterSize, FuseBuilder, FuseKind, hash_key};

use crate::bytes::{Bytes, Out, borrowed, give};
use crate::status::{Status, guarded};

struct Builder {
    filter: FuseBuilder,
    /// A key was not added, so the filter in progress would deny it.
    incomplete: bool,
}

fn add(builder: Option<&mut Builder>, hash: impl FnOnce() -> Result<u64, Status>) -> Status {
    let Some(builder) = builder else { return Status::InvalidArgument };
    let status = guarded(|| hash().map(|hash| builder.filter.add_hash(hash)));
    builder.incomplete |= status != Status::Ok;
    status
}

#[unsafe(no_mangle)]
extern "C" fn fusekv_filter_builder_new(
    kind: i32,
    unit: i32,
    size: f64,
    builder: Out<Option<Box<Builder>>>,
) -> Status {
    give(builder, || {
        let kind = match kind {
            0 => FuseKind::Ring,
            3 => FuseKind::ThreeWise,
            4 => FuseKind::FourWise,
            _ => return Err(Status::InvalidArgument),
        };
        let size = match unit {
            0 => FilterSize::BitsPerKey(size),
            1 => FilterSize::FalsePositiveRate(size),
            _ => return Err(Status::InvalidArgument),
        };
        Ok(Some(Box::new(Builder { filter: FuseBuilder::new(kind, size)?, incomplete: false })))
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fusekv_filter_builder_add(
    builder: Option<&mut Builder>,
    key: *const u8,
    len: usize,
) -> Status {
    // SAFETY: the caller lends the key.
    add(builder, || unsafe { borrowed(key, len) }.map(hash_key))
}

#[unsafe(no_mangle)]
extern "C" fn fusekv_filter_builder_add_hash(builder: Option<&mut Builder>, hash: u64) -> Status {
    add(builder, || Ok(hash))
}

#[unsafe(no_mangle)]
extern "C" fn fusekv_filter_builder_finish(
    builder: Option<&mut Builder>,
    filter: Out<Bytes>,
) -> Status {
    give(filter, || {
        let builder = builder.ok_or(Status::InvalidArgument)?;
        // After a panic in `finish`, the next filter is not trusted either.
        let incomplete = std::mem::replace(&mut builder.incomplete, true);
        let bytes = builder.filter.finish();
        builder.incomplete = false;
        if incomplete { Err(Status::BuildFailed) } else { Ok(bytes?.into()) }
    })
}

#[unsafe(no_mangle)]
extern "C" fn fusekv_filter_builder_free(builder: Option<Box<Builder>>) {
    drop(builder);
}
