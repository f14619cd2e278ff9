//! Folders under ~/.cache/tierlens that are built once and shared by every checkout.

use std::env;
use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

pub fn root() -> Result<PathBuf> {
    let base = env::var_os("XDG_CACHE_HOME").map(PathBuf::from).filter(|dir| dir.is_absolute());
    let base = base.or_else(|| Some(env::home_dir()?.join(".cache")));
    let root = base.context("no folder for the cache: set HOME")?.join("tierlens");
    fs::create_dir_all(&root).with_context(|| {
        format!("cannot create {}: set XDG_CACHE_HOME to a writable folder", root.display())
    })?;
    Ok(root)
}

/// Waits until no other run holds the lock `name`, and holds it until the file is dropped.
pub fn lock(name: &str) -> Result<File> {
    let file = File::create(root()?.join(format!("{name}.lock")))?;
    file.lock()?;
    Ok(file)
}

/// The folder that `build` makes from `recipe`. It is built if it is absent, or no longer `works`.
pub fn folder(
    name: &str,
    recipe: impl Hash,
    works: impl Fn(&Path) -> bool,
    build: impl FnOnce(&Path) -> Result<()>,
) -> Result<PathBuf> {
    folder_in(&root()?, name, recipe, works, build)
}

fn folder_in(
    root: &Path,
    name: &str,
    recipe: impl Hash,
    works: impl Fn(&Path) -> bool,
    build: impl FnOnce(&Path) -> Result<()>,
) -> Result<PathBuf> {
    let mut hasher = DefaultHasher::new();
    recipe.hash(&mut hasher);
    let folder = root.join(format!("{name}-{:016x}", hasher.finish()));
    let lock = File::create(root.join(format!("{name}.lock")))?;
    lock.lock()?;
    if folder.is_dir() && works(&folder) {
        return Ok(folder);
    }
    eprintln!("Setting up {name} in {}", root.display());
    // The final name appears only once the work is whole.
    let partial = root.join(format!("{name}.partial"));
    for stale in [&partial, &folder].into_iter().filter(|path| path.exists()) {
        fs::remove_dir_all(stale)?;
    }
    fs::create_dir(&partial)?;
    build(&partial).with_context(|| format!("cannot set up {name}"))?;
    fs::rename(&partial, &folder)?;
    Ok(folder)
}

#[cfg(test)]
mod tests {
    use anyhow::bail;

    use super::*;

    #[test]
    fn only_whole_working_folders_of_the_same_recipe_are_reused() {
        let root = tempfile::tempdir().unwrap();
        let get = |recipe: u8, works: bool, text: &str| {
            let build = |dir: &Path| Ok(fs::write(dir.join("made"), text)?);
            let folder = folder_in(root.path(), "x", recipe, |_| works, build).unwrap();
            assert!(!folder.join("half").exists());
            fs::read_to_string(folder.join("made")).unwrap()
        };
        let interrupted = |dir: &Path| {
            fs::write(dir.join("half"), "")?;
            bail!("the download broke off")
        };
        assert!(folder_in(root.path(), "x", 1u8, |_| true, interrupted).is_err());
        assert_eq!(get(1, true, "first"), "first");
        assert_eq!(get(1, true, "again"), "first");
        assert_eq!(get(2, true, "new recipe"), "new recipe");
        assert_eq!(get(1, false, "mended"), "mended");
    }
}
