//! Files that the server writes if they are named.

use std::path::PathBuf;

use super::{Kind, Refusal, Syntax};

/// A path, or none, which is written as an empty text.
pub struct OutputFile;

impl Kind<Option<PathBuf>> for OutputFile {
    fn syntax(&self) -> Syntax {
        Syntax { false_means: "", ..Syntax::new("FILE", "a path, or \"\" for none") }
    }

    fn parse(&self, text: &str, _: &Option<PathBuf>) -> Result<Option<PathBuf>, Refusal> {
        if text.contains('\0') {
            return Err(Refusal::Because("a path has no zero byte".into()));
        }
        Ok((!text.is_empty()).then(|| text.into()))
    }

    fn show(&self, value: &Option<PathBuf>) -> String {
        value.as_ref().map(|path| path.display().to_string()).unwrap_or_default()
    }
}
