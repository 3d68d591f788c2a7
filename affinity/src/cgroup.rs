//! Finds the control groups that hold this process, in version 1 and version 2 alike.

use std::fs;
use std::path::{Path, PathBuf};

use procfs_core::process::MountInfo;
use procfs_core::{FromRead, ProcessCGroup, ProcessCGroups};

/// One control group.
#[derive(Debug)]
pub struct Cgroup {
    folder: PathBuf,
    /// Whether it is of version 2, whose files have other names.
    pub is_v2: bool,
}

impl Cgroup {
    /// This process's groups for a `controller`, and all above them, as the files under `root` show them.
    pub fn all(root: &Path, controller: &str) -> Vec<Self> {
        let Ok(memberships) = ProcessCGroups::from_file(root.join("proc/self/cgroup")) else {
            return Vec::new();
        };
        // Line by line, so that an unrelated mount with an odd name hides nothing.
        let mounts = fs::read(root.join("proc/self/mountinfo")).unwrap_or_default();
        let mounts = String::from_utf8_lossy(&mounts);
        let mounts = mounts.lines().filter_map(|line| MountInfo::from_line(line).ok());
        let under = |mount: MountInfo| {
            let is_v2 = mount.fs_type == "cgroup2";
            let is_v1 = mount.fs_type == "cgroup" && mount.super_options.contains_key(controller);
            let is_ours = |group: &&ProcessCGroup| {
                (is_v2 && group.hierarchy == 0)
                    || (is_v1 && group.controllers.iter().any(|name| name == controller))
            };
            let group = memberships.0.iter().find(is_ours)?;
            // A container mounts only its own subtree of the hierarchy.
            let visible = Path::new(&group.pathname).strip_prefix(&mount.root).ok()?;
            let top = root.join(mount.mount_point.strip_prefix("/").ok()?);
            Some(Vec::from_iter(
                visible.ancestors().map(|group| Self { folder: top.join(group), is_v2 }),
            ))
        };
        mounts.filter_map(under).flatten().collect()
    }

    /// The text of one of its files, which is empty if there is no such file.
    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.folder.join(name)).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::FakeRoot;

    #[test]
    fn both_versions_are_found_among_mounts_with_odd_names() {
        let root = FakeRoot::new();
        root.write("proc/self/cgroup", "5:cpuset:/other\n4:cpu,cpuacct:/job\n0::/");
        let mounts = b"7 1 0:1 / /caf\xe9 rw - ext4 /dev/sda rw\n\
                       8 1 0:2 / /cg/cpuset rw - cgroup cgroup rw,cpuset\n\
                       9 1 0:3 / /cg/cpu rw - cgroup cgroup rw,cpu,cpuacct\n\
                       10 1 0:4 / /cg/unified rw - cgroup2 cgroup2 rw\n";
        fs::write(root.path().join("proc/self/mountinfo"), mounts).unwrap();
        let found = Cgroup::all(root.path(), "cpu").into_iter();
        let expected = [("cg/cpu/job", false), ("cg/cpu", false), ("cg/unified", true)];
        assert_eq!(
            Vec::from_iter(found.map(|group| (group.folder, group.is_v2))),
            expected.map(|(folder, is_v2)| (root.path().join(folder), is_v2))
        );
    }
}
