//! `--dump-dir`: a file for each region and view.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use crate::ir::dump::{Dump, Dumps};
use crate::ir::print::SourceMap;
use crate::runtime::text::unwritable;
use crate::{Error, ErrorKind};

pub struct DumpDir {
    path: PathBuf,
    /// The first file that could not be written. The run goes on without it.
    pub failure: Option<Error>,
}

fn is_dump(name: &str) -> bool {
    let shape: String = name.chars().filter(|character| !character.is_ascii_digit()).collect();
    let ending = shape.strip_prefix("region-").filter(|_| shape != name);
    let is_template = shape == "template-.asm" && shape != name;
    is_template || matches!(ending, Some(".ir" | ".passes" | ".clif" | ".asm" | ".dot" | "-function-.dot"))
}

impl DumpDir {
    pub fn create(path: &Path) -> Result<Self, Error> {
        fs::create_dir_all(path).map_err(|cause| unwritable(ErrorKind::Load, path, cause))?;
        // Files from an earlier run would pass for this one's.
        for entry in fs::read_dir(path).into_iter().flatten().flatten() {
            if entry.file_name().to_str().is_some_and(is_dump) {
                _ = fs::remove_file(entry.path());
            }
        }
        Ok(Self { path: path.to_owned(), failure: None })
    }

    pub fn save(&mut self, name: &str, dumps: &Dumps, source: &dyn SourceMap) {
        let mut files = BTreeMap::<String, String>::new();
        let mut graphs = 0;
        for page in &dumps.pages {
            graphs += usize::from(page.dump == Dump::Cfg);
            let ending = match page.dump {
                Dump::Ir => ".ir",
                Dump::Passes => ".passes",
                Dump::Clif => ".clif",
                Dump::Asm => ".asm",
                // Graphviz wants one graph in a file.
                Dump::Cfg if graphs > 1 => &format!("-function-{graphs}.dot"),
                Dump::Cfg => ".dot",
            };
            *files.entry(format!("{name}{ending}")).or_default() += &page.text(source);
        }
        for (name, text) in files {
            let path = self.path.join(name);
            if let Err(cause) = fs::write(&path, text) {
                self.failure.get_or_insert(unwritable(ErrorKind::Io, &path, cause));
            }
        }
    }
}
