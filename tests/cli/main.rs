//! The binaries, run as a user would run them. One module a topic, since each binary costs a link.

mod affinity;
mod applications;
mod bench;
mod blas;
mod common;
mod fifer;
mod files;
mod hard_inputs;
mod jacobi;
mod job_script;
mod kernels;
mod launcher;
mod layers;
mod layout;
mod locality;
mod memory;
mod mpi;
mod noise;
mod openmp;
mod own_benchmark;
mod public_data;
mod report;
mod resume;
mod simulation;
mod stored;
mod usage;
