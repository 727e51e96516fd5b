//! CLIENT NO-EVICT and CLIENT NO-TOUCH.

use crate::command::{Args, Context, Result};

pub fn no_evict(cx: &mut Context, args: Args) -> Result {
    cx.session()?.client.modes.no_evict.set(switch(args)?);
    cx.reply.ok();
    Ok(())
}

pub fn no_touch(cx: &mut Context, args: Args) -> Result {
    let is_on = switch(args)?;
    cx.session()?.client.modes.no_touch.set(is_on);
    if !cx.may_block() {
        cx.keyspace.set_no_touch(is_on);
    }
    cx.reply.ok();
    Ok(())
}

fn switch(mut args: Args) -> Result<bool> {
    args.one_of([("on", true), ("off", false)])
}

#[cfg(test)]
mod tests {
    use crate::testing::{OK, TestClient, error, on_any_shards, with_settings};

    fn queue(client: &mut TestClient, kilobytes: usize) {
        client.send(&["MULTI"]);
        client.send(&vec![format!("ECHO {}", "x".repeat(10_000)); kilobytes / 10]);
        client.replies();
    }

    #[test]
    fn without_touching_only_touch_counts_as_a_use() {
        with_settings(
            &[
                ("maxmemory-policy", "allkeys-lfu"),
                ("lfu-log-factor", "0"),
                ("lfu-decay-time", "0"),
            ],
            |client| {
                let mut other = client.another();
                client.expect("SET a 1", OK);
                client.expect("CLIENT NO-TOUCH ON", OK);
                assert!(client.call("CLIENT INFO").text().contains(" flags=T "));
                client.send(&["GET a", "INCR a", "MGET a b", "EVAL \"redis.call('GET', 'a')\" 0"]);
                client.replies();
                client.expect("OBJECT FREQ a", 5);
                client.send(&["TOUCH a", "GET a"]);
                other.call("GET a");
                other.expect("OBJECT FREQ a", 7);
                client.send(&["MULTI", "GET a", "CLIENT NO-TOUCH OFF", "GET a", "EXEC"]);
                client.send(&["CLIENT NO-TOUCH ON", "RESET", "GET a"]);
                other.expect("OBJECT FREQ a", 9);
                other.expect("CLIENT NO-TOUCH x", error("ERR syntax error"));
            },
        );
    }

    #[test]
    fn the_largest_client_that_is_not_exempt_is_evicted() {
        with_settings(&[("maxmemory-clients", "1mb")], |client| {
            let [mut exempt, mut large, mut small] = [(); 3].map(|()| client.another());
            exempt.expect("CLIENT NO-EVICT ON", OK);
            assert!(exempt.call("CLIENT INFO").text().contains(" flags=e "));
            queue(&mut exempt, 600);
            queue(&mut large, 350);
            assert_eq!(client.info("evicted_clients"), "0");
            queue(&mut small, 120);
            assert!(exempt.is_open() && !large.is_open() && small.is_open());
            assert_eq!(client.info("evicted_clients"), "1");
        });
    }

    #[test]
    fn a_new_limit_reaches_idle_clients_and_may_be_a_share_of_maxmemory() {
        on_any_shards(|client| {
            let mut idle = client.another();
            idle.send_raw(format!("*1\r\n$900000\r\n{}", "x".repeat(400_000)).as_bytes());
            client.expect("CONFIG SET maxmemory-clients 1%", OK);
            client.expect("CONFIG GET maxmemory-clients", ["maxmemory-clients", "1%"]);
            assert!(idle.is_open());
            client.expect("CONFIG SET maxmemory 20mb", OK);
            assert!(client.is_open() && !idle.is_open());
        });
    }
}
