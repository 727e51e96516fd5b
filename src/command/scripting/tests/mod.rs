mod advisories;
mod eval;
mod functions;
mod sandbox;

use crate::testing::{Answer, TestClient};

/// One word of an inline command.
fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"))
}

impl TestClient {
    #[track_caller]
    fn gives(&mut self, script: &str, expected: impl Into<Answer>) {
        self.expect(&format!("EVAL {} 0", quoted(script)), expected);
    }

    #[track_caller]
    fn throws(&mut self, script: &str, part: &str) {
        self.refuses(&format!("EVAL {} 0", quoted(script)), part);
    }

    #[track_caller]
    fn refuses(&mut self, request: &str, part: &str) {
        let answer = self.call(request);
        assert!(
            matches!(&answer, Answer::Error(text) if text.contains(part)),
            "{request:.200}: {answer:?}"
        );
    }
}
