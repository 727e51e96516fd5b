//! DEBUG PROTOCOL: the sample replies that client libraries test their parsers against.

use crate::command::{Args, Context, Error, Result};
use crate::resp::Reply;

pub fn protocol(cx: &mut Context, mut args: Args) -> Result {
    let reply = &mut *cx.reply;
    match &*args.keyword().ok_or(Error::SYNTAX)? {
        b"string" => reply.bulk("Hello World"),
        b"integer" => reply.integer(12345),
        b"double" => reply.double_text(b"3.141"),
        b"bignum" => reply.big_number(b"1234567999999999999999999999999999999"),
        b"null" => reply.null(),
        b"array" => three(reply, Reply::array, |reply, number| reply.integer(number)),
        b"set" => three(reply, Reply::set, |reply, number| reply.integer(number)),
        b"map" => three(reply, Reply::map, |reply, number| {
            reply.integer(number);
            reply.boolean(number == 1);
        }),
        b"attrib" => with_attributes(reply),
        b"push" => with_push(reply)?,
        b"verbatim" => reply.verbatim("This is a verbatim\nstring"),
        b"true" => reply.boolean(true),
        b"false" => reply.boolean(false),
        _ => {
            return Err(Error::new(
                "ERR Wrong protocol type name. Please use one of the following: \
                 string|integer|double|bignum|null|array|set|map|attrib|push|verbatim|true|false",
            ));
        }
    }
    Ok(())
}

fn three(reply: &mut Reply, open: fn(&mut Reply, usize), item: fn(&mut Reply, i64)) {
    open(reply, 3);
    (0..3).for_each(|number| item(reply, number));
}

fn with_attributes(reply: &mut Reply) {
    if reply.is_resp3() {
        reply.attributes(1);
        reply.bulk("key-popularity");
        reply.array(2);
        reply.bulk("key:123");
        reply.integer(90);
    }
    reply.bulk("Some real reply following the attribute");
}

fn with_push(reply: &mut Reply) -> Result {
    if !reply.is_resp3() {
        return Err(Error::new("ERR RESP2 is not supported by this command"));
    }
    reply.bulk("Some real reply following the push reply");
    reply.push(2);
    reply.bulk("server-cpu-usage");
    reply.integer(42);
    Ok(())
}

#[cfg(test)]
mod tests {
    use crate::testing::with_settings;

    #[test]
    fn each_protocol_gets_its_own_form() {
        with_settings(&[("enable-debug-command", "yes")], |client| {
            for (kind, starts) in [
                ("true", [":1\r\n", "#t\r\n"]),
                ("bignum", ["$37\r\n1234567", "(1234567"]),
                ("map", ["*6\r\n:0\r\n:0\r\n", "%3\r\n:0\r\n#f\r\n"]),
                ("attrib", ["$39\r\n", "|1\r\n"]),
                ("push", ["-ERR RESP2", "$40\r\n"]),
            ] {
                for (hello, start) in ["HELLO 2", "HELLO 3"].into_iter().zip(starts) {
                    client.call(hello);
                    client.send(&[format!("DEBUG PROTOCOL {kind}")]);
                    assert!(client.raw_replies().starts_with(start.as_bytes()), "{hello}: {kind}");
                }
            }
        });
    }
}
