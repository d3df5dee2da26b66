//! The warning that a program has been read in the wrong language.

use std::path::Path;

use super::options::spelling;
use super::program::is_stored;
use crate::lang::likeness::likelier_language;
use crate::lang::pxem::{self, tools};
use crate::runtime::text;
use crate::{Error, Language, Program};

/// For a program whose language was not given. `file` is the file that it came from, if that has a name.
pub fn wrong_language(program: &Program, read_as: Language, file: Option<&Path>) -> Option<Error> {
    let named = file.and_then(|file| Language::by_extension(file.as_os_str().as_encoded_bytes()));
    let likelier = likelier_language(&*program.code, read_as, named);
    let Some(file) = file.filter(|_| read_as == Language::Pxem) else {
        let likelier = likelier?;
        let read_as = read_as.format().name;
        let message = format!("this looks like {}, but it is read as {read_as}", likelier.format().name);
        return Some(Error::load(message).with_help(format!("use --lang {}", spelling(likelier))));
    };

    // Any file that has no other language's name is Pxem, whatever it holds.
    let code = program.code.of::<pxem::Code>()?;
    let is_unused = tools::has_unused_contents(code);
    let help = match likelier.or(named.filter(|_| is_unused)) {
        Some(other) => {
            format!("to run the contents as {}, use --lang {}", other.format().name, spelling(other))
        }
        None if !is_unused => return None,
        None if !is_stored(file) => {
            "to read the program from standard input, use `-`; for another pipe, use --lang".to_owned()
        }
        None if tools::has_code_in_contents(code) => "to run the contents, use --lang listing; \
            if their first line is the name, put a line `__EOF__` after it"
            .to_owned(),
        None if !text::script_line(code.source.contents()).is_empty() => {
            "to run the contents as a script, name their language in its first line with --lang".to_owned()
        }
        None => return None,
    };
    let name = text::display(file.file_name().map_or(file, Path::new));
    let consequence = if is_unused { "never uses the contents" } else { "makes the contents Pxem too" };
    Some(Error::load(format!("the code is the file's name, `{name}`, which {consequence}")).with_help(help))
}
