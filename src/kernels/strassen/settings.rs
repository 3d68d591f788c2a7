//! What a caller can choose about a product, and the recursion that follows from it.

use super::schedule::{Form, Recursion};
use crate::kernels::gemm::registers::inner_product;
use crate::kernels::gemm::{Library, Shape};
use crate::simd::Isa;

/// The deepest recursion, which has 117,649 base products.
pub(crate) const MAX_LEVELS: u32 = 6;
pub(crate) const MAX_FUSED_LEVELS: u32 = 2;

/// Where Strassen's sums are formed and kept.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Variant {
    /// Winograd's form at the top. The lowest levels sum their operands while the GEMM packs them, and
    /// add each tile of a product straight into its quadrants.
    #[default]
    Fused,
    /// Two temporaries a level, with C's quadrants holding products meanwhile.
    Reordered,
    /// All seven products of a level are kept, and then summed.
    Classic,
    /// The GEMM alone.
    Gemm,
}

/// How deep to recurse. There are never more than six levels, or more than the shape can be halved.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Levels {
    /// As many as pay, up to four, judged from the shape, the placement and the kind of CPU.
    /// [`Variant::Fused`] also uses Winograd's inner product where that pays. Operands get neither
    /// unless each entry of C stays within 2000 ε of its |A||B|.
    #[default]
    Auto,
    /// This many.
    Fixed(u32),
    /// Halve while every extent exceeds this.
    Cutoff(usize),
    /// As `Auto`, but the first product times the candidates and keeps the fastest. So the bits of
    /// C may differ from one plan to the next.
    Tune,
}

impl Levels {
    /// Whether the plan chooses the levels itself, and so must keep every entry accurate.
    pub(crate) fn is_automatic(self) -> bool {
        matches!(self, Self::Auto | Self::Tune)
    }
}

/// The choices for a product. Start from the default and set fields.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    /// The algorithm.
    pub variant: Variant,
    /// The depth of the recursion.
    pub levels: Levels,
    /// The instruction set.
    pub isa: Isa,
    pub(crate) fused_levels: Option<u32>,
    /// Whether `fused` uses Winograd's inner product. By default [`Levels::Auto`] does, where that pays.
    pub(crate) winograd_inner: Option<bool>,
    /// Replaces the native GEMM. Nothing can be fused into it.
    pub(crate) library: Option<Library>,
}

impl Settings {
    /// How many levels are fused by default. Winograd's inner product may leave the core too little
    /// idle time for the sums of a second one.
    fn usual_fused_levels(&self) -> u32 {
        if self.winograd_inner == Some(true) && inner_product::outruns_packing(self.isa) {
            1
        } else {
            MAX_FUSED_LEVELS
        }
    }

    pub(super) fn recursion(&self, levels: u32) -> Recursion {
        let (fused, form) = match self.variant {
            Variant::Fused if self.library.is_none() => {
                (levels.min(self.fused_levels.unwrap_or(self.usual_fused_levels())), Form::Winograd)
            }
            Variant::Classic => (0, Form::Classic),
            _ => (0, Form::Reordered),
        };
        let winograd_inner = form == Form::Winograd && self.winograd_inner == Some(true);
        Recursion { levels, fused, form, breadth_first: 0, winograd_inner }
    }

    /// Whether the plan may choose Winograd's inner product, and it might pay.
    pub(super) fn may_choose_winograd_inner(&self) -> bool {
        let is_fused = self.recursion(0).form == Form::Winograd;
        is_fused && self.winograd_inner.is_none() && inner_product::may_pay(self.isa)
    }

    /// The recursion with these `levels`, and if `or_winograd_inner` the same with Winograd's inner
    /// product.
    pub(super) fn recursions(
        &self,
        levels: u32,
        or_winograd_inner: bool,
    ) -> impl Iterator<Item = Recursion> + use<> {
        let with_winograd_inner =
            || Self { winograd_inner: Some(true), ..self.clone() }.recursion(levels);
        [self.recursion(levels)].into_iter().chain(or_winograd_inner.then(with_winograd_inner))
    }

    /// The levels for a shape, unless they depend on the machine.
    pub(super) fn known_levels(&self, shape: Shape) -> Option<u32> {
        let most = shape.shortest().checked_ilog2().unwrap_or(0).min(MAX_LEVELS);
        match self.levels {
            _ if self.variant == Variant::Gemm => Some(0),
            Levels::Auto | Levels::Tune => None,
            Levels::Fixed(levels) => Some(levels.min(most)),
            Levels::Cutoff(cutoff) => {
                Some((0..most).take_while(|&level| shape.halved(level).shortest() > cutoff).count()
                    as u32)
            }
        }
    }
}
