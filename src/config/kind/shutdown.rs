//! How a signal shuts the server down: `default`, or some of SHUTDOWN's own options.

use super::{Kind, Refusal, Syntax};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ShutdownOptions {
    /// By default there is a snapshot if there are `save` rules.
    pub saves: Option<bool>,
    /// It stops even if data would be lost.
    pub is_forced: bool,
    /// It does not wait for replicas.
    pub is_hurried: bool,
}

pub struct ShutdownWords;

impl Kind<ShutdownOptions> for ShutdownWords {
    fn syntax(&self) -> Syntax {
        let syntax = Syntax::new("OPTIONS", "default, or some of save, nosave, now, force");
        Syntax { takes_array: true, ..syntax }
    }

    fn parse(&self, text: &str, _: &ShutdownOptions) -> Result<ShutdownOptions, Refusal> {
        let refuse = |text: &str| Err(Refusal::NotAllowed(text.into()));
        let mut options = ShutdownOptions::default();
        for word in text.to_ascii_lowercase().split(' ') {
            match word {
                "default" => {}
                "now" => options.is_hurried = true,
                "force" => options.is_forced = true,
                "save" | "nosave" if options.saves == Some(word != "save") => {
                    return refuse("shutdown options SAVE and NOSAVE can't be used simultaneously");
                }
                "save" | "nosave" => options.saves = Some(word == "save"),
                _ => {
                    return refuse(
                        "argument(s) must be one of the following: default, save, nosave, now, force",
                    );
                }
            }
        }
        Ok(options)
    }

    fn show(&self, options: &ShutdownOptions) -> String {
        let saves = options.saves.map(|saves| if saves { "save" } else { "nosave" });
        let words =
            [saves, options.is_hurried.then_some("now"), options.is_forced.then_some("force")];
        let words: Vec<_> = words.into_iter().flatten().collect();
        if words.is_empty() { "default".into() } else { words.join(" ") }
    }
}
