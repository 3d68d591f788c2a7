//! The folders of `src` use each other in one direction only.

use std::fs;
use std::path::{Path, PathBuf};

/// Each may use those before it.
const LAYERS: [&str; 12] = [
    "affinity",
    "error",
    "simd",
    "data",
    "formats",
    "kernels",
    "distributed",
    "record",
    "report",
    "harness",
    "benchmarks",
    "cli",
];

fn may_use(user: &str, used: &str) -> bool {
    let rank = |name: &str| {
        let rank = LAYERS.iter().position(|&layer| layer == name);
        rank.unwrap_or_else(|| panic!("`{name}` is not a layer"))
    };
    match (user, used) {
        ("kernels", "formats") | ("report", "formats" | "kernels" | "distributed") => false,
        _ => rank(used) <= rank(user),
    }
}

/// The layers that `text` names, where `depth` modules lie between it and the crate's root.
fn layers_named(text: &str, depth: usize) -> Vec<&str> {
    let climb = "super::".repeat(depth);
    let after = |start: &str| {
        Vec::from_iter(text.match_indices(start).map(|(at, found)| &text[at + found.len()..]))
    };
    let paths = [after("crate::"), after(&climb)].concat().into_iter().flat_map(|rest| match rest
        .strip_prefix('{')
    {
        Some(list) => list.split('}').next().unwrap().split(',').collect(),
        None => vec![rest],
    });
    let names = paths.filter_map(|path| path.trim().split(|c: char| !c.is_alphanumeric()).next());
    let names = names.filter(|name| !name.is_empty());
    names.map(|name| if name == "Error" || name == "Result" { "error" } else { name }).collect()
}

fn sources(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.to_owned()],
    }
}

#[test]
fn no_import_points_the_wrong_way() {
    let (root, mut faults, mut imports) =
        (Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), Vec::new(), 0);
    for path in sources(&root) {
        let module = path.strip_prefix(&root).unwrap().with_extension("");
        let module = Vec::from_iter(
            module.iter().filter_map(|part| part.to_str()).filter(|&part| part != "mod"),
        );
        // Tests may take what they need.
        if ["lib", "bin"].contains(&module[0])
            || module.iter().any(|part| part.ends_with("tests") || *part == "fixture")
        {
            continue;
        }
        let text = fs::read_to_string(&path).unwrap();
        let text =
            String::from_iter(text.lines().filter(|line| !line.trim_start().starts_with("//")));
        for used in layers_named(text.split("mod tests {").next().unwrap(), module.len()) {
            imports += 1;
            faults.extend(
                (!may_use(module[0], used)).then(|| format!("{} uses {used}", path.display())),
            );
        }
    }
    assert!(imports > 300 && faults.is_empty(), "{imports} imports: {faults:#?}");
}

#[test]
fn the_report_and_the_harness_name_no_benchmark() {
    let names = "fma bandwidth cache barrier latency numa strassen jacobi barnes-hut moldyn sph layout vortex airfoil fifer";
    let files = ["src/report", "src/harness"].map(|folder| sources(Path::new(folder))).concat();
    let files =
        Vec::from_iter(files.iter().filter(|path| !path.to_string_lossy().contains("tests")));
    assert!(files.len() > 50);
    for path in files {
        let text = fs::read_to_string(path).unwrap();
        let code = text.split("mod tests {").next().unwrap();
        let named = names.split(' ').find(|name| code.contains(&format!("\"{name}\"")));
        assert_eq!(named, None, "{}", path.display());
    }
}

#[test]
fn every_spelling_of_an_import_is_seen() {
    let text = "use crate::{Result, cli::main};\nuse super::x;\nuse super::super::report;\ncrate::harness::warn()";
    assert_eq!(layers_named(text, 2), ["error", "cli", "harness", "report"]);
    assert!(
        may_use("harness", "report")
            && !may_use("report", "harness")
            && !may_use("report", "kernels")
    );
}
