//! The same as `manycore barnes-hut`.

#[global_allocator]
static ALLOCATOR: manycore::Allocator = manycore::Allocator;

fn main() -> std::process::ExitCode {
    manycore::main(Some("barnes-hut"))
}
