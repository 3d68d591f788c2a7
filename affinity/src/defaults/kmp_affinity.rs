//! `KMP_AFFINITY`: a type, its permute and offset, and modifiers, in any order.

use super::Defaults;
use crate::placement::{Level, Order, Permutation, parse_proclist};
use crate::{Bind, Error, Places, Policy};

/// Modifiers that ask for what a team does anyway.
const IMPLIED: [&str; 4] = ["respect", "noverbose", "warnings", "noreset"];
const UNSUPPORTED: [&str; 4] = ["verbose", "nowarnings", "norespect", "reset"];

#[derive(Default)]
struct Words<'a> {
    kind: Option<&'a str>,
    numbers: Vec<usize>,
    /// The whole word, and its value.
    granularity: Option<(&'a str, &'a str)>,
    /// `noduplicates`: each granule is a place once, and not once for each of its CPUs.
    are_granules_unique: bool,
}

impl Defaults {
    pub(super) fn read_affinity(&mut self, value: &str) -> Result<(), Error> {
        let (around, proclist) = split_proclist(value)?;
        let mut words = Words::default();
        for word in around.iter().flat_map(|text| text.split(',')).map(str::trim) {
            self.read_word(word, &mut words)?;
        }
        let level = match words.granularity {
            None if words.are_granules_unique => Level::Core,
            Some((_, name)) if words.are_granules_unique => name.parse()?,
            Some((word, name)) if name.parse() != Ok(Level::Thread) => {
                self.ignore("KMP_AFFINITY", word, "each thread is bound to one CPU");
                Level::Thread
            }
            _ => Level::Thread,
        };
        let used_numbers = match (words.kind, proclist) {
            (Some("explicit") | None, Some(list)) => self.read_proclist(list).map(|()| 0)?,
            (Some("explicit"), None) => {
                return Err(Error::Syntax("`explicit` needs a proclist=[...]".into()));
            }
            (Some(kind), list) => {
                if list.is_some() {
                    self.ignore("KMP_AFFINITY", "proclist", "the type is not `explicit`");
                }
                self.read_kind(kind, &words.numbers, level)?
            }
            (None, None) => 0,
        };
        for number in words.numbers.iter().skip(used_numbers).filter(|&&number| number > 0) {
            self.ignore("KMP_AFFINITY", &number.to_string(), "the type takes no such number");
        }
        Ok(())
    }

    fn read_word<'a>(&mut self, word: &'a str, words: &mut Words<'a>) -> Result<(), Error> {
        let assignment = word.split_once('=').map(|(name, value)| (name.trim_end(), value));
        match (word, assignment, word.parse()) {
            (_, Some(("granularity" | "gran", level)), _) => {
                words.granularity = Some((word, level))
            }
            (_, _, Ok(number)) => words.numbers.push(number),
            ("duplicates" | "dups", ..) => words.are_granules_unique = false,
            ("noduplicates" | "nodups", ..) => words.are_granules_unique = true,
            _ if word.is_empty() || IMPLIED.contains(&word) => {}
            _ if UNSUPPORTED.contains(&word) => {
                self.ignore("KMP_AFFINITY", word, "it is not supported")
            }
            _ => {
                if !["explicit", "disabled", "logical", "physical"].contains(&word) {
                    word.parse::<Policy>()?;
                }
                if let Some(other) = words.kind.replace(word).filter(|&other| other != word) {
                    return Err(Error::Syntax(format!("`{other}` and `{word}` are both types")));
                }
            }
        }
        Ok(())
    }

    fn read_proclist(&mut self, text: &str) -> Result<(), Error> {
        let list = parse_proclist(text)?;
        if list.iter().all(|place| place.ids.len() == 1) {
            self.cpus =
                Some(list.iter().flat_map(|place| &place.ids).map(|&id| id as usize).collect());
        } else {
            (self.places, self.bind) = (Some(Places::explicit(list)), Some(Bind::InTurn));
        }
        Ok(())
    }

    /// Returns how many of `numbers` the type takes.
    fn read_kind(&mut self, kind: &str, numbers: &[usize], level: Level) -> Result<usize, Error> {
        let [first, second] = [0, 1].map(|at| numbers.get(at).copied().unwrap_or(0));
        let is_plain = [first, second] == [0, 0] && level == Level::Thread;
        let (order, offset, skips_cores) = match kind {
            "compact" if !is_plain => (Order::Compact(first), second, false),
            "scatter" if !is_plain => (Order::Scatter(first), second, false),
            "logical" => (Order::Compact(0), first, true),
            "physical" => (Order::Compact(1), first, true),
            _ => {
                self.policy = Some(if kind == "disabled" { Policy::None } else { kind.parse()? });
                return Ok(0);
            }
        };
        let mut name = if skips_cores {
            format!("{kind},{first}")
        } else {
            format!("{kind},{first},{second}")
        };
        if level != Level::Thread {
            name += ",noduplicates";
        }
        let permutation = Permutation { order, offset, skips_cores, level };
        (self.places, self.bind) = (Some(Places::permuted(name, permutation)), Some(Bind::InTurn));
        Ok(if skips_cores { 1 } else { 2 })
    }
}

/// Takes out `proclist=[...]`, whose commas do not separate words.
fn split_proclist(value: &str) -> Result<([&str; 2], Option<&str>), Error> {
    let Some((before, rest)) = value.split_once("proclist") else { return Ok(([value, ""], None)) };
    let bracketed =
        || rest.trim_start().strip_prefix('=')?.trim_start().strip_prefix('[')?.split_once(']');
    let malformed = || Error::Syntax("expected proclist=[...], with both brackets".into());
    let (list, after) = bracketed().ok_or_else(malformed)?;
    Ok(([before, after], Some(list)))
}
