//! Which cores are of one kind. Systems rate like cores a little differently, by their best clocks.

/// A core is of a faster one's kind while it has this share of its speed.
const ALIKE: f64 = 0.9;

/// What the system says of some cores.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Rating {
    /// The name of their design.
    pub design: Option<String>,
    /// Linux's capacity, the base clock and the highest clock.
    pub speeds: [Option<usize>; 3],
}

impl Rating {
    fn is_like(&self, other: &Self) -> bool {
        let is_near = |(a, b): (usize, usize)| a.min(b) as f64 >= ALIKE * a.max(b) as f64;
        let pairs = || self.speeds.iter().zip(other.speeds).filter_map(|(a, b)| a.zip(b));
        self.design == other.design && pairs().next().is_some() && pairs().all(is_near)
    }
}

/// The kind of each of `ratings`, which begin with the fastest. Kind 0 is that one's.
pub fn number(ratings: &[Rating]) -> Vec<usize> {
    let mut fastest = Vec::<&Rating>::new();
    let kinds = ratings.iter().map(|rating| {
        fastest.iter().position(|first| first.is_like(rating)).unwrap_or_else(|| {
            fastest.push(rating);
            fastest.len() - 1
        })
    });
    kinds.collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_design_or_a_wide_gap_makes_a_kind() {
        let rated = |capacity| Rating { design: None, speeds: [Some(capacity), None, None] };
        assert_eq!(number(&[1024, 1017, 997, 731, 718].map(rated)), [0, 0, 0, 1, 1]);
        assert_eq!(number(&[1024, 960, 900, 840].map(rated)), [0, 0, 1, 1]);
        let clocked =
            |(base, most)| Rating { design: None, speeds: [None, Some(base), Some(most)] };
        assert_eq!(number(&[(3500, 4800), (3500, 4600), (2100, 4600)].map(clocked)), [0, 0, 1]);
        let named = |name: &str| Rating { design: Some(name.to_owned()), ..rated(1024) };
        assert_eq!(number(&["IntelCore", "IntelAtom"].map(named)), [0, 1]);
        assert_eq!(number(&[Rating::default(), Rating::default()]), [0, 1]);
    }
}
