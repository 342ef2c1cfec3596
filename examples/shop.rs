//! A shop's stock: checkouts as transactions, counters as merges, carts that expire, and a report
//! from a second handle that could be in another process.
//!
//! `cargo run --example shop`

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use fusekv::{Bytes, Counter, Db, KeyspaceOptions, Options};

fn number(value: Option<Bytes>) -> i64 {
    value.and_then(|bytes| bytes[..].try_into().ok()).map_or(0, i64::from_le_bytes)
}

fn main() -> Result<(), Box<dyn Error>> {
    let folder = tempfile::tempdir()?;
    let db = Db::open(folder.path(), Options::default())?;
    let counters = KeyspaceOptions::default().merge_operator(Arc::new(Counter));
    let (stock, sold) = (db.keyspace("stock", counters.clone())?, db.keyspace("sold", counters)?);
    let carts = db.keyspace("carts", KeyspaceOptions::default().ttl(Duration::from_secs(1800)))?;
    let report = Db::open(folder.path(), Options::default().secondary(true))?;

    // A delivery adds to the stock without reading it.
    stock.merge("tea", 3i64.to_le_bytes())?;

    // Five customers want the three packets. A checkout that another has overtaken runs again.
    let check_out = |customer: &str| {
        carts.put(customer, "tea")?;
        db.transact(|transaction| {
            let Some(item) = transaction.get(&carts, customer)? else { return Ok(()) };
            if number(transaction.get(&stock, &item)?) > 0 {
                transaction.merge(&stock, &item, (-1i64).to_le_bytes());
                transaction.merge(&sold, &item, 1i64.to_le_bytes()).delete(&carts, customer);
            }
            Ok::<_, fusekv::Error>(())
        })
    };
    std::thread::scope(|scope| {
        let customers = ["a", "b", "c", "d", "e"].map(|name| scope.spawn(move || check_out(name)));
        customers.into_iter().try_for_each(|customer| -> Result<(), Box<dyn Error>> {
            Ok(customer.join().map_err(|_| "a checkout panicked")??)
        })
    })?;

    report.catch_up()?;
    let sold = number(report.open_keyspace("sold")?.get("tea")?);
    let waiting = report.open_keyspace("carts")?.iter().keys().collect::<Result<Vec<_>, _>>()?;
    println!("{sold} packets sold; the carts {waiting:?} expire in half an hour");
    assert_eq!((sold, waiting.len()), (3, 2));
    Ok(())
}
