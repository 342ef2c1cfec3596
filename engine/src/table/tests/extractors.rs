use std::sync::Arc;

use fusekv_filter::ScanRange;
use rand::{SeedableRng, rngs::StdRng};

use super::{PATH, draw_key, write};
use crate::prefix::{PrefixExtractor, prefix_of_range, prefix_to_probe};
use crate::table::filter_block::FilterScope;
use crate::table::{TableOptions, TableReader};

#[derive(Debug, Clone, Copy)]
struct Extractor(&'static str, fn(&[u8]) -> Option<usize>);

impl PrefixExtractor for Extractor {
    fn name(&self) -> &str {
        self.0
    }

    fn prefix_len(&self, key: &[u8]) -> Option<usize> {
        self.1(key)
    }
}

fn after(key: &[u8], delimiter: &[u8]) -> Option<usize> {
    Some(key.windows(delimiter.len()).position(|it| it == delimiter)? + delimiter.len())
}

const FIRST_SLASH: Extractor = Extractor("first slash", |key| after(key, b"/"));
const OR_WHOLE: Extractor = Extractor("or whole", |key| after(key, b"/").or(Some(key.len())));
const COMMON_MISTAKES: [Extractor; 6] = [
    OR_WHOLE,
    Extractor("last slash", |key| Some(key.iter().rposition(|&byte| byte == b'/')? + 1)),
    Extractor("last pair", |key| key.windows(2).rposition(|it| it == b"//").map(|at| at + 2)),
    Extractor("capped", |key| Some(key.len().min(4))),
    Extractor("without a suffix", |key| key.len().checked_sub(2)),
    Extractor("or two", |key| after(key, b"/").or((key.len() >= 2).then_some(2))),
];
/// Only the keys themselves show that these break the rule.
const RARE_MISTAKES: [Extractor; 2] = [
    Extractor("pair or one", |key| after(key, b"b//a").or(Some(key.len().min(1)))),
    Extractor("not at seven", |key| (key.len() > 1 && key.len() != 7).then_some(2)),
];

fn table_of(mut keys: Vec<Vec<u8>>, extractor: Extractor) -> TableReader {
    keys.sort();
    keys.dedup();
    let entries: Vec<_> = keys.into_iter().map(|key| (key, 0, vec![])).collect();
    let options = TableOptions::default().bits_per_key(30.0).prefix_extractor(Arc::new(extractor));
    TableReader::open(PATH, &write(&entries, options).1).unwrap()
}

#[test]
fn no_extractor_hides_a_key_from_a_scan() {
    let mut rng = StdRng::seed_from_u64(1);
    for extractor in COMMON_MISTAKES.into_iter().chain(RARE_MISTAKES).chain([FIRST_SLASH]) {
        for count in 1..60 {
            let mut draw = || draw_key(&mut rng, b"ab//\xff", 9);
            let keys: Vec<_> = (0..count).map(|_| draw()).collect();
            let table = table_of(keys.clone(), extractor);
            for key in &keys {
                assert!(
                    (0..=key.len()).all(|len| table.may_contain_prefix(&key[..len])),
                    "{extractor:?}"
                );
                let other = draw();
                assert!(table.may_contain_range(key.min(&other)..=key.max(&other)));
            }
        }
    }
}

#[test]
fn common_mistakes_are_caught_in_tables_that_were_not_checked() {
    let mut rng = StdRng::seed_from_u64(2);
    for extractor in COMMON_MISTAKES {
        for key in (0..500).map(|_| draw_key(&mut rng, b"ab/", 9)) {
            for range in (0..=key.len()).map(|len| ScanRange::prefix(&key[..len])) {
                let asked = prefix_of_range(&extractor, &range);
                assert!(asked.is_none() || asked == prefix_to_probe(&extractor, &key), "{key:?}");
            }
        }
    }
    for (extractor, is_trusted) in [(RARE_MISTAKES[0], false), (FIRST_SLASH, true)] {
        let mut properties = table_of(vec![b"ab//ab".into()], extractor).properties().clone();
        assert_eq!(properties.keeps_prefix_rule.take(), Some(is_trusted));
        assert_eq!(FilterScope::new(&properties, Some(&extractor)).scans, is_trusted);
    }
}

#[test]
fn a_complete_prefix_is_still_filtered() {
    for extractor in [FIRST_SLASH, OR_WHOLE] {
        let keys = ["a", "shop", "shop.com/blog", "z/1"].map(Into::into);
        let table = table_of(keys.into(), extractor);
        assert!(table.may_contain_prefix(b"shop.") && table.may_contain_prefix(b"shop.com/"));
        assert!(!table.may_contain_prefix(b"shop.org/") && !table.may_contain_range("m/1"..="m/5"));
    }
}
