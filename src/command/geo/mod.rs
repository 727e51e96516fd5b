//! Places on the Earth, kept in a sorted set whose scores are geohashes.

mod area;
mod cell;
pub mod places;
mod point;
mod query;
pub mod search;

use self::point::Point;
use super::{Args, Error, Result};
use crate::resp::Reply;

fn parse_point(args: &mut Args) -> Result<Point> {
    let (longitude, latitude) = (args.double()?, args.double()?);
    Point::new(longitude, latitude).ok_or_else(|| {
        format!("ERR invalid longitude,latitude pair {longitude:.6},{latitude:.6}").into()
    })
}

/// The meters in one of the unit.
fn parse_unit(args: &mut Args) -> Result<f64> {
    match args.keyword().as_deref() {
        Some(b"m") => Ok(1.0),
        Some(b"km") => Ok(1000.0),
        Some(b"ft") => Ok(0.3048),
        Some(b"mi") => Ok(1609.34),
        _ => Err(Error::new("ERR unsupported unit provided. please use M, KM, FT, MI")),
    }
}

/// Each coordinate has up to 17 decimal places.
fn reply_point(reply: &mut Reply, point: Point) {
    reply.array(2);
    for degrees in [point.longitude, point.latitude] {
        let text = format!("{degrees:.17}");
        reply.double_text(text.trim_end_matches('0').trim_end_matches('.').as_bytes());
    }
}

/// A string with four decimal places, in either protocol.
fn reply_distance(reply: &mut Reply, distance: f64) {
    let scaled = (distance * 10_000.0).round_ties_even() as u64;
    reply.bulk(format!("{}.{:04}", scaled / 10_000, scaled % 10_000));
}
