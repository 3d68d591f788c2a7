//! The whole suite.

#[global_allocator]
static ALLOCATOR: manycore::Allocator = manycore::Allocator;

fn main() -> std::process::ExitCode {
    manycore::Suite::standard().run()
}
