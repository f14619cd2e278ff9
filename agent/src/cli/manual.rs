//! Man pages and shell completions for the packages, made from the command line's definition.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::{Args, Command, CommandFactory};
use clap_complete::Shell;

use super::{Cli, Outcome};

#[derive(Args)]
pub(super) struct Manual {
    /// A folder laid out like /usr/share
    share: PathBuf,
}

impl Manual {
    pub(super) fn run(self) -> Result<Outcome> {
        write(&self.share).with_context(|| format!("cannot write to {}", self.share.display()))?;
        Ok(Outcome::Success)
    }
}

fn write(share: &Path) -> Result<()> {
    let pages = share.join("man/man1");
    fs::create_dir_all(&pages)?;
    clap_mangen::generate_to(Cli::command(), &pages)?;
    for (shell, folder, name) in [
        (Shell::Bash, "bash-completion/completions", "tierlens"),
        (Shell::Zsh, "zsh/vendor-completions", "_tierlens"),
        (Shell::Fish, "fish/vendor_completions.d", "tierlens.fish"),
    ] {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut visible(&Cli::command()), "tierlens", &mut script);
        fs::create_dir_all(share.join(folder))?;
        fs::write(share.join(folder).join(name), script)?;
    }
    Ok(())
}

/// `command` without its hidden subcommands, which clap_complete would offer.
fn visible(command: &Command) -> Command {
    let shown = command.get_subcommands().filter(|subcommand| !subcommand.is_hide_set());
    let version = command.get_version().map(|_| env!("CARGO_PKG_VERSION"));
    // clap takes only static names, and this process is about to end.
    let name: &'static str = command.get_name().to_owned().leak();
    Command::new(name)
        .version(version)
        .about(command.get_about().cloned().unwrap_or_default())
        .args(command.get_arguments().cloned())
        .groups(command.get_groups().cloned())
        .subcommands(shown.map(visible))
}
