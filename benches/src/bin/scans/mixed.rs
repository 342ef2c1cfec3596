//! Half absent gets and half absent prefixes: the store's split of its budget, and the best fixed one.

use std::sync::Arc;

use anyhow::Result;
use fusekv::filter::{NoFilterPolicy, ScanShape};
use fusekv::{Compression, FilterAllocation, KeyspaceOptions};
use fusekv_readamp::Error;
use fusekv_readamp::parts::{CountedStore, Scan, Subject, warm_up_scans};

use crate::ours::{Loaded, describe, options};
use crate::{BITS_PER_KEY, Case, Cost, Measured};

/// The bits per key for scan filters that are tried.
const SPLITS: [f64; 9] = [1.8, 2.0, 2.2, 2.3, 2.4, 2.5, 2.6, 2.8, 3.0];

/// Gets the first row of each of these absent prefixes.
fn get_absent<S: Subject>(subject: &S, scans: &[Scan]) -> Result<(), S::Error> {
    for scan in scans {
        let key = [&scan.start[..], &[0; 8]].concat();
        if subject.get(&key)?.is_some() {
            return Err(Error::InvalidSetting("an absent key was found".to_owned()).into());
        }
    }
    Ok(())
}

pub(crate) fn cost_of_gets<S>(case: &Case, subject: &S) -> Result<Cost>
where
    S: Subject<Error: Into<anyhow::Error>>,
{
    case.cost_of(case.empty.len(), || get_absent(subject, &case.empty).map_err(Into::into))
}

fn cost_of_mix(case: &Case, scans: &CountedStore, gets: &CountedStore) -> Result<Cost> {
    Ok(case.cost_of_scans(scans, &case.empty)?.mixed_with(cost_of_gets(case, gets)?))
}

pub(crate) fn measure(case: &Case) -> Result<Vec<Measured>> {
    let loaded = Loaded::new(case, options(BITS_PER_KEY))?;
    let store = loaded.open(options(BITS_PER_KEY))?;
    let warm_up = case.reads_of(|| {
        Ok(warm_up_scans(&store, &case.warm_up, &mut |batch| get_absent(&store, batch))?)
    })?;
    let ours = describe(case, "fusekv", &store, cost_of_mix(case, &store, &store)?);
    Ok(vec![best_fixed_split(case, &loaded)?, Measured { warm_up: Some(warm_up), ..ours }])
}

/// Gets go to a store with only point filters, and scans to one with only scan filters. Each
/// spreads its part by the tree's shape, which is the best for uniform traffic.
fn best_fixed_split(case: &Case, for_gets: &Loaded) -> Result<Measured> {
    let none = KeyspaceOptions::default().filter_policy(Arc::new(NoFilterPolicy));
    let keyspace = none.compression(Compression::None).scan_shapes([ScanShape::bytes(8)]);
    let for_scans = Loaded::new(case, options(BITS_PER_KEY).default_keyspace(keyspace.clone()))?;
    let by_shape = |bits| options(bits).filter_allocation(FilterAllocation::Shape);
    let mut tried = Vec::new();
    for bits in SPLITS {
        let scans = for_scans.open(by_shape(bits).default_keyspace(keyspace.clone()))?;
        let gets = for_gets.open(by_shape(BITS_PER_KEY - bits))?;
        let cost = cost_of_mix(case, &scans, &gets)?;
        let mut split = describe(case, "fusekv, best fixed split", &scans, cost);
        split.bits_per_key += case.bits_per_key(gets.db().stats().filter_memory_bytes);
        tried.push(split);
    }
    Measured::best(tried)
}
