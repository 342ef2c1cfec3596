//! The figures that the paper's text states, beside ours. Its times are only plotted, so ratios stand for them.

use fusekv_benches::{Spread, Table};
use serde::Serialize;

use crate::contenders::{BLOCKED_BLOOM, BLOOM, CUCKOO, XOR};
use crate::measure::Row;

#[derive(Serialize)]
pub(crate) struct Claim {
    measure: String,
    published: &'static str,
    measured: Spread,
}

/// Each claim about whose filters `rows` have something to say.
pub(crate) fn compare(rows: &[Row]) -> Vec<Claim> {
    // A family's first row is its narrowest.
    let find = |family: &str| rows.iter().find(|row| row.filter == family);
    let mut claims = Vec::new();
    let mut claim = |measure: String, published, measured: Option<Spread>| {
        claims.extend(measured.map(|measured| Claim { measure, published, measured }));
    };
    for (family, published) in [("fuse3", "9.0"), ("fuse4", "8.6"), (XOR, "9.84")] {
        claim(
            format!("{family}: bits per key"),
            published,
            find(family).map(|row| Spread::of([row.bits_per_key])),
        );
    }
    for (family, published) in [
        ("fuse3", "12.5"),
        ("fuse4", "7.5"),
        (XOR, "23"),
        (BLOOM, "44"),
        (CUCKOO, "30–40, at 12 and 16 bits"),
    ] {
        let measured = find(family).map(|row| Spread::of([row.overhead_percent]));
        claim(format!("{family}: % over the bound"), published, measured);
    }
    let ratio = |above, below, rounds: fn(&Row) -> &[f64]| {
        Some(Spread::of_ratios(rounds(find(above)?), rounds(find(below)?)))
    };
    for (family, published) in [("fuse3", "over 2"), ("fuse4", "over 2")] {
        claim(
            format!("build time: xor over {family}"),
            published,
            ratio(XOR, family, |row| &row.build_rounds),
        );
    }
    for (family, published) in [
        ("fuse3", "about 1"),
        ("fuse4", "about 1.3"),
        (BLOOM, "up to 2"),
        (BLOCKED_BLOOM, "under 1, the fastest"),
    ] {
        claim(
            format!("query time: {family} over xor"),
            published,
            ratio(family, XOR, |row| &row.query_rounds),
        );
    }
    claims
}

pub(crate) fn table(claims: &[Claim]) -> Table {
    let mut table = Table::new(["measure", "published", "measured"]);
    for claim in claims {
        table.row([&claim.measure, claim.published, &claim.measured.to_string()]);
    }
    table
}
