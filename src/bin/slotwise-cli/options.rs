//! The command line. An option wins over the URL, and both over the environment.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};

use crate::batch::Batch;
use crate::failure::{Failure, Result};
use crate::output::Style;
use crate::request::Request;
use crate::socket::Address;
use crate::state::Login;
use crate::tls;
use crate::url::Url;

const DEFAULT_HOST: &str = "127.0.0.1";
const DEFAULT_PORT: u16 = 7379;
const AFTER_HELP: &str = "\
With no command it reads commands from a pipe, or prompts for them at a terminal.

Exit status: 0 success, 1 an error reply, 2 bad usage or input, 3 no connection.";

pub struct Options {
    pub address: Address,
    pub tls: Option<tls::Settings>,
    pub login: Login,
    pub asks_password: bool,
    pub follows_redirects: bool,
    pub style: Option<Style>,
    pub batch: Batch,
}

impl Options {
    /// Exits after `--help`, `--version` or an unknown option.
    pub fn parse(arguments: impl IntoIterator<Item = OsString>) -> Result<Self> {
        let matches = command().get_matches_from(arguments);
        let url = matches.get_one::<String>("url").map(|text| Url::parse(text)).transpose();
        let url = url.map_err(|cause| Failure::Usage(format!("bad URL: {cause}")))?;
        let url = url.unwrap_or_default();
        let address = match matches.get_one::<PathBuf>("socket") {
            Some(path) => Address::Unix(path.clone()),
            None => Address::Tcp {
                host: matches.get_one("host").cloned().or(url.host).unwrap_or(DEFAULT_HOST.into()),
                port: matches.get_one("port").copied().or(url.port).unwrap_or(DEFAULT_PORT),
            },
        };
        let bytes = |name| matches.get_one(name).cloned().map(OsString::into_vec);
        let inherited = std::env::var_os("REDISCLI_AUTH").filter(|password| !password.is_empty());
        let login = Login {
            user: bytes("user").or(url.user),
            password: bytes("pass").or(url.password).or(inherited.map(OsString::into_vec)),
            database: matches.get_one("database").copied().or(url.database).unwrap_or(0),
            is_resp3: matches.get_flag("resp3"),
        };
        let styles = [("raw", Style::Raw), ("no-raw", Style::Formatted)];
        Ok(Self {
            address,
            tls: tls_settings(&matches, url.is_tls)?,
            login,
            asks_password: matches.get_flag("askpass"),
            follows_redirects: matches.get_flag("cluster"),
            style: styles.iter().find(|(name, _)| matches.get_flag(name)).map(|&(_, style)| style),
            batch: batch(&matches),
        })
    }
}

fn tls_settings(matches: &ArgMatches, is_in_url: bool) -> Result<Option<tls::Settings>> {
    let settings = tls::Settings {
        authorities: matches.get_one("cacert").cloned(),
        certificate: matches.get_one("cert").cloned(),
        key: matches.get_one("key").cloned(),
        server_name: matches.get_one("sni").cloned(),
        is_insecure: matches.get_flag("insecure"),
    };
    if is_in_url || matches.get_flag("tls") {
        Ok(Some(settings))
    } else if settings.is_insecure
        || ["cacert", "cert", "sni"].iter().any(|id| matches.contains_id(id))
    {
        Err(Failure::Usage("the TLS options need --tls or a rediss:// URL".into()))
    } else {
        Ok(None)
    }
}

fn batch(matches: &ArgMatches) -> Batch {
    let words = matches.get_many("command").into_iter().flatten().cloned();
    Batch {
        command: Request { words: words.map(OsString::into_vec).collect() },
        appends_input: matches.get_flag("input"),
        runs: u64::try_from(matches.get_one::<i64>("repeat").copied().unwrap_or(1)).ok(),
        interval: matches.get_one("interval").copied().unwrap_or_default(),
        stops_at_error: matches.get_flag("stop"),
    }
}

fn command() -> Command {
    let words = Arg::new("command").value_name("COMMAND").help("A command and its arguments");
    Command::new("slotwise-cli")
        .version(env!("CARGO_PKG_VERSION"))
        .about("A client for Slotwise, and for other servers that speak Redis's protocol")
        .after_help(AFTER_HELP)
        .args_override_self(true)
        .disable_help_flag(true)
        .arg(words.num_args(1..).trailing_var_arg(true).value_parser(value_parser!(OsString)))
        .arg(Arg::new("help").long("help").action(ArgAction::Help).help("Print help"))
        .next_help_heading("Connection")
        .args(connection_options())
        .next_help_heading("TLS")
        .args(tls_options())
        .next_help_heading("Input and output")
        .args(batch_options())
}

fn connection_options() -> Vec<Arg> {
    let bytes = |arg: Arg| arg.value_parser(value_parser!(OsString)).allow_hyphen_values(true);
    vec![
        value("host", "HOST", "The server's host [default: 127.0.0.1]").short('h'),
        value("port", "PORT", "Its port [default: 7379]")
            .short('p')
            .value_parser(value_parser!(u16)),
        path("socket", "Its Unix socket, instead of a host and port").short('s'),
        value("url", "URL", "redis[s]://[[user:]password@]host[:port][/database]").short('u'),
        bytes(value("user", "USER", "The user to log in as")).long("user"),
        bytes(value("pass", "PASSWORD", "The password; REDISCLI_AUTH keeps it out of ps"))
            .short('a')
            .long("pass"),
        flag("askpass", "Ask for the password").long("askpass"),
        flag("quiet", "Accepted for redis-cli's sake").long("no-auth-warning").hide(true),
        value("database", "NUMBER", "The database").short('n').value_parser(value_parser!(u32)),
        flag("resp3", "Speak RESP3").short('3'),
        flag("cluster", "Follow a cluster's redirects").short('c'),
    ]
}

fn tls_options() -> Vec<Arg> {
    vec![
        flag("tls", "Use TLS").long("tls"),
        path("cacert", "The authorities to trust [default: the system's]").long("cacert"),
        path("cert", "The client's certificate").long("cert"),
        path("key", "Its key [default: in the certificate's file]").long("key").requires("cert"),
        value("sni", "NAME", "The name to ask for and verify [default: the host]").long("sni"),
        flag("insecure", "Accept any certificate").long("insecure"),
    ]
}

fn batch_options() -> Vec<Arg> {
    vec![
        flag("input", "Take the last argument from the standard input")
            .short('x')
            .requires("command"),
        value("repeat", "COUNT", "Run the command so many times; -1 for ever")
            .short('r')
            .value_parser(value_parser!(i64))
            .allow_negative_numbers(true)
            .requires("command"),
        value("interval", "SECONDS", "Wait so long between commands")
            .short('i')
            .value_parser(seconds),
        flag("stop", "Stop at the first error reply").short('e'),
        flag("raw", "Print bytes as they are [default: into a pipe]").long("raw"),
        flag("no-raw", "Print types and quotes [default: at a terminal]")
            .long("no-raw")
            .overrides_with("raw"),
    ]
}

fn flag(name: &'static str, help: &'static str) -> Arg {
    Arg::new(name).action(ArgAction::SetTrue).help(help)
}

fn value(name: &'static str, placeholder: &'static str, help: &'static str) -> Arg {
    Arg::new(name).value_name(placeholder).help(help)
}

fn path(name: &'static str, help: &'static str) -> Arg {
    value(name, "PATH", help).value_parser(value_parser!(PathBuf))
}

fn seconds(text: &str) -> std::result::Result<Duration, &'static str> {
    let duration = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.ok_or("it is not a number of seconds")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(line: &str) -> Result<Options> {
        Options::parse(format!("slotwise-cli {line}").split_whitespace().map(OsString::from))
    }

    #[test]
    fn an_option_wins_over_the_url_and_that_over_the_default() {
        for (line, address, database) in [
            ("", "127.0.0.1:7379", 0),
            ("-u redis://[::1]/2", "[::1]:7379", 2),
            ("-p 2 -n 3 -u redis://there:1/2", "there:2", 3),
            ("-h here -s /run/socket", "/run/socket", 0),
        ] {
            let options = parse(line).unwrap();
            assert_eq!(
                (&*options.address.to_string(), options.login.database),
                (address, database)
            );
        }
    }

    #[test]
    fn all_after_the_commands_name_belongs_to_it() {
        let batch = parse("-r -1 lrange -p 0 -1 --raw").unwrap().batch;
        assert_eq!(batch.command, Request::new(&["lrange", "-p", "0", "-1", "--raw"]));
        assert_eq!(batch.runs, None);
    }

    #[test]
    fn a_tls_option_without_tls_is_refused() {
        for option in ["--cacert a", "--cert a", "--sni a", "--insecure"] {
            assert!(parse(option).is_err(), "{option}");
            assert!(parse(&format!("{option} -u rediss://a")).unwrap().tls.is_some());
        }
    }
}
