//! Random reads.

use super::api::{
    AsColumnFamilyRef, DBAccess, DBIteratorWithThreadMode, DBRawIteratorWithThreadMode, Direction,
    IteratorMode, PrefixRange, ReadOptions,
};
use super::run::Run;

/// Outside a prefix, a column family with an extractor is defined only in total order.
pub(super) fn scan_options(run: &mut Run, may_keep_prefix: bool) -> ReadOptions {
    let (mut options, [start, end]) = (ReadOptions::default(), run.range());
    let (bounds, keeps_prefix) = (run.below(7), may_keep_prefix && run.one_in(2));
    run.say(format!("bounds {bounds} of {start:?} and {end:?}, one prefix: {keeps_prefix}"));
    match bounds {
        0 => options.set_iterate_lower_bound(start),
        1 => options.set_iterate_upper_bound(end),
        2 => options.set_iterate_range(start..end),
        3 => options.set_iterate_range(PrefixRange(start)),
        _ => {}
    }
    options.set_prefix_same_as_start(keeps_prefix);
    options.set_total_order_seek(!keeps_prefix);
    options.fill_cache(run.one_in(2));
    options
}

pub(super) fn mode<'k>(run: &mut Run, key: &'k [u8]) -> IteratorMode<'k> {
    let choice = run.below(4);
    run.say(format!("mode {choice} at {key:?}"));
    match choice {
        0 => IteratorMode::Start,
        1 => IteratorMode::End,
        2 => IteratorMode::From(key, Direction::Forward),
        _ => IteratorMode::From(key, Direction::Reverse),
    }
}

pub(super) fn drain<D: DBAccess>(run: &mut Run, iterator: DBIteratorWithThreadMode<'_, D>) {
    run.note("scan", iterator.collect::<Result<Vec<_>, _>>());
}

/// It starts with a seek if `must_seek`.
pub(super) fn walk<D: DBAccess>(
    run: &mut Run,
    cursor: &mut DBRawIteratorWithThreadMode<'_, D>,
    must_seek: bool,
) {
    for step in 0..8 {
        let (choice, key) = (run.below(if must_seek && step == 0 { 4 } else { 10 }), run.key());
        match choice {
            0 => cursor.seek_to_first(),
            1 => cursor.seek_to_last(),
            2 => cursor.seek(&key),
            3 => cursor.seek_for_prev(&key),
            4..7 => cursor.next(),
            _ => cursor.prev(),
        }
        let seen = (cursor.valid(), cursor.key(), cursor.value());
        run.note(format!("move {choice} at {key:?}"), cursor.status().map(|()| seen));
    }
}

/// Each form of get that databases and transactions share.
pub(super) fn get<W: AsColumnFamilyRef>(
    run: &mut Run,
    source: &impl DBAccess,
    handle: impl Fn(&str) -> W,
    options: &ReadOptions,
) {
    let (name, key, form) = (run.family(), run.key(), run.below(6));
    let wanted: Vec<_> = (0..run.below(6)).map(|_| (handle(run.family()), run.key())).collect();
    let (cf, keys) = (handle(name), wanted.iter().map(|(_, key)| key));
    let results = match form {
        0 => vec![source.get_opt(&key, options)],
        1 => vec![source.get_cf_opt(&cf, &key, options)],
        2 => vec![source.get_pinned_opt(&key, options).map(|it| it.map(|it| it.to_vec()))],
        3 => vec![source.get_pinned_cf_opt(&cf, &key, options).map(|it| it.map(|it| it.to_vec()))],
        4 => source.multi_get_opt(keys, options),
        _ => source.multi_get_cf_opt(wanted.iter().map(|(cf, key)| (cf, key)), options),
    };
    results.into_iter().for_each(|result| run.note(format!("get {form} {name} {key:?}"), result));
}
