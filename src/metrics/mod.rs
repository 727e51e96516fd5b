//! What `metrics-port` answers: a request's bytes in, a response's bytes out.
//!
//! Nothing here takes a latch or waits for a core, so the answers come whatever the shards are doing.

mod catalog;
mod health;
mod http;
mod sheet;

use self::http::{Request, Response};
use crate::server::Server;

/// The whole response, or `None` while `input` is only the start of a request.
pub fn answer(server: &Server, input: &[u8]) -> Option<Vec<u8>> {
    Some(match http::parse(input) {
        Ok(request) => {
            let request = request?;
            route(server, &request).encode(request.wants_body)
        }
        Err(refusal) => refusal.encode(true),
    })
}

fn route(server: &Server, request: &Request) -> Response {
    match request.path {
        b"/metrics" => Response {
            status: http::OK,
            content_type: sheet::CONTENT_TYPE,
            body: catalog::measure(server).encode(),
        },
        b"/health" => match health::check(server) {
            Ok(()) => Response::line(http::OK, "ok"),
            Err(trouble) => Response::line(http::UNAVAILABLE, trouble),
        },
        _ => Response::line(http::NOT_FOUND, "the paths are /metrics and /health"),
    }
}
