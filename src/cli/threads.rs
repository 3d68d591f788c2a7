//! The value of `--threads`.

use std::str::FromStr;

use anyhow::{Result, ensure};

use crate::affinity::MAX_THREADS;
use crate::harness::plan::Extent;
use crate::harness::values::parse_count;

/// Each count costs a placement, whose size grows with the count.
const MAX_COUNTS: usize = 1024;

/// Thread counts, some of which wait for the machine: `8`, `1,2,4`, `1..64`, `max`, `sweep`.
#[derive(Clone, Debug)]
pub struct ThreadList(Vec<Item>);

#[derive(Clone, Copy, Debug)]
enum Item {
    Range(Bound, Bound),
    Sweep,
}

/// `None` is `max`.
type Bound = Option<usize>;

impl ThreadList {
    /// Whether the counts are the same on any machine.
    pub fn is_all_numbers(&self) -> bool {
        self.0.iter().all(|item| matches!(item, Item::Range(Some(_), Some(_))))
    }

    /// The largest count that is a number.
    pub fn most_named(&self) -> Option<usize> {
        self.0
            .iter()
            .filter_map(|item| if let Item::Range(a, b) = item { *a.max(b) } else { None })
            .max()
    }

    /// The counts in the order given, each once.
    pub fn counts(&self, extent: Extent) -> Result<Vec<usize>> {
        let mut counts = Vec::new();
        for &item in &self.0 {
            let more = match item {
                Item::Sweep => extent.sweep(),
                Item::Range(first, last) => {
                    let [first, last] = [first, last].map(|end| end.unwrap_or(extent.cpus));
                    ensure!(first <= last, "the thread range {first}..{last} runs backwards");
                    (first..=last).collect()
                }
            };
            for count in more {
                if !counts.contains(&count) {
                    counts.push(count);
                }
                ensure!(counts.len() <= MAX_COUNTS, "--threads lists over {MAX_COUNTS} counts");
            }
        }
        Ok(counts)
    }
}

impl FromStr for ThreadList {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let item = |text: &str| match text.split_once("..") {
            Some((first, last)) => {
                Ok(Item::Range(bound(first)?, bound(last.strip_prefix('=').unwrap_or(last))?))
            }
            None if text.trim() == "sweep" => Ok(Item::Sweep),
            None => bound(text).map(|count| Item::Range(count, count)),
        };
        text.split(',').map(item).collect::<Result<_, _>>().map(Self)
    }
}

fn bound(text: &str) -> Result<Bound, String> {
    match (text.trim(), parse_count(text)) {
        ("max", _) => Ok(None),
        (_, Ok(count @ 1..=MAX_THREADS)) => Ok(Some(count)),
        (_, Ok(count)) => Err(format!("a team has from 1 to {MAX_THREADS} threads, not {count}")),
        (text, Err(_)) => {
            Err(format!("`{text}` is not a thread count; try 8, 1,2,4, 1..64, max or sweep"))
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::harness::values::tests::seeded;

    fn counts(text: &str) -> Result<Vec<usize>, String> {
        let extent = Extent { nodes: 1, l3s: 1, cores: 6, cpus: 12 };
        text.parse::<ThreadList>()?.counts(extent).map_err(|error| error.to_string())
    }

    #[test]
    fn lists_keep_their_order_and_drop_repeats() {
        assert_eq!(counts("4, 1,4,max").unwrap(), [4, 1, 12]);
        assert_eq!(counts("1..3,2..=4,11..max").unwrap(), [1, 2, 3, 4, 11, 12]);
        assert_eq!(counts("sweep,240").unwrap(), [1, 2, 4, 6, 8, 12, 240]);
    }

    #[test]
    fn bad_lists_name_their_fault() {
        let cases = [
            ("0", "from 1 to"),
            ("1..99999999999", "from 1 to"),
            ("13..max", "13..12 runs backwards"),
            ("1..1025", "over 1024"),
            ("1,,2", "not a thread count"),
            ("1..", "not a thread count"),
            ("-1", "not a thread count"),
        ];
        for (text, fault) in cases {
            assert!(counts(text).unwrap_err().contains(fault), "{text}");
        }
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn altered_lists_give_distinct_valid_counts_or_an_error(
            text in r"([0-9]{1,3}|,|,|\.\.|\.|=|max|sweep|k|-| |é){0,6}"
        ) {
            if let Ok(mut counts) = counts(&text) {
                counts.sort_unstable();
                prop_assert!(counts[0] >= 1 && counts[counts.len() - 1] <= MAX_THREADS);
                prop_assert!(counts.is_sorted_by(|a, b| a < b));
            }
        }

        #[test]
        fn ranges_include_both_ends(first in 1usize..500, more in 0usize..100) {
            let last = first + more;
            prop_assert_eq!(counts(&format!("{first}..{last}")), Ok((first..=last).collect()));
        }
    }
}
