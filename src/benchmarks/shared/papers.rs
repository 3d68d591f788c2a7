//! The studies whose figures stand beside ours in the report.

pub const FATAYER: &str =
    "Fatayer, Experimental Evaluation of Parallel Program Scalability on Xeon Phi SMP (2014)";

pub const LIU_AND_WU: &str = "Liu and Wu's VGDS codes on four workstations, with 48k to 256k \
                              bodies or elements, or a mesh of 37k to 590k";
