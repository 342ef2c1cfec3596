//! The memory manager, over a real tree.

use super::Effort;
use crate::options::{FilterBudget, Options};
use crate::tests::Rig;

fn filter_bytes(rig: &Rig) -> usize {
    let tables = &rig.tree.current().tables;
    let filters = tables.filters.iter().flat_map(|run| run.iter());
    filters.filter_map(|table| table.filter.as_ref()).map(|filter| filter.memory_bytes()).sum()
}

#[test]
fn filters_narrow_with_no_read_and_widen_from_their_tables() {
    let mut rig = Rig::with(&Options::default().filter_budget(FilterBudget::BitsPerKey(12.0)));
    rig.flush(&(0..8000).map(|number| format!("{number}=v ")).collect::<String>());
    for (bits, is_read) in [(4, false), (16, true)] {
        let reads = rig.fs.counts().reads;
        let budget = FilterBudget::BitsPerKey(bits as f64);
        rig.memory.filters().reconfigure(&rig.versions, |filters| filters.budget = budget);
        rig.memory.rebalance(&rig.versions, Effort::Exact);
        assert!((900 * bits..=1000 * bits).contains(&filter_bytes(&rig)), "{}", filter_bytes(&rig));
        assert_eq!(rig.fs.counts().reads > reads, is_read);
    }
}
