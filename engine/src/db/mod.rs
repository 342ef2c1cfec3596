//! The public handles of a store.

mod batch;
mod cursor;
mod destroy;
mod handle;
mod iter;
mod keyspace;
mod own_writes;
mod read_set;
mod reader;
mod snapshot;
mod transaction;
mod verify;
mod writer;

pub use batch::WriteBatch;
pub use cursor::Cursor;
pub use destroy::destroy;
pub use handle::Db;
pub use iter::{Iter, Keys};
pub use keyspace::Keyspace;
pub use reader::{ReadOptions, Reader};
pub use snapshot::Snapshot;
pub use transaction::Transaction;
pub use verify::{VerifyReport, verify};
pub use writer::{Mismatch, Writer};
