//! A password, and the file of users.

use super::{Kind, Refusal, Syntax};

/// Empty for none.
pub struct Password;

/// The path of a file that need not exist yet. Empty for none.
pub struct UsersFile;

impl Kind<String> for Password {
    fn syntax(&self) -> Syntax {
        Syntax { false_means: "", ..Syntax::new("PASSWORD", "any text") }
    }

    fn parse(&self, text: &str, _: &String) -> Result<String, Refusal> {
        // Bytes that were not UTF-8 have been replaced, so this is not the password that was meant.
        if text.contains(char::REPLACEMENT_CHARACTER) {
            return Err(Refusal::Because("it must be UTF-8; ACL SETUSER takes any bytes".into()));
        }
        Ok(text.into())
    }

    fn show(&self, value: &String) -> String {
        value.clone()
    }
}

impl Kind<String> for UsersFile {
    fn syntax(&self) -> Syntax {
        Syntax { false_means: "", ..Syntax::new("FILE", "the path of a file") }
    }

    fn parse(&self, text: &str, _: &String) -> Result<String, Refusal> {
        Ok(text.into())
    }

    fn show(&self, value: &String) -> String {
        value.clone()
    }
}
