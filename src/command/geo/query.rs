//! The arguments of the search commands.

use super::area::{Area, Shape};
use super::places::locate;
use super::point::Point;
use super::{parse_point, parse_unit};
use crate::base::number::parse_f64;
use crate::command::{Args, Error, Result};
use crate::value::SortedSet;

/// How a command gives its area and its target.
#[derive(Clone, Copy, PartialEq)]
pub enum Form<'a> {
    /// A center and a radius come first. STORE and STOREDIST name a target.
    Radius { by_member: bool, may_store: bool },
    /// Options give the area.
    Search { target: Option<&'a [u8]> },
}

#[derive(Clone, Copy, PartialEq)]
pub enum Order {
    NearestFirst,
    FarthestFirst,
}

#[derive(Default)]
pub struct Query<'a> {
    pub order: Option<Order>,
    pub count: Option<usize>,
    /// The search ends as soon as it has `count` places.
    pub takes_any: bool,
    pub with_distance: bool,
    pub with_hash: bool,
    pub with_coordinates: bool,
    pub target: Option<&'a [u8]>,
    pub stores_distance: bool,
    center: Option<Center>,
    extent: Option<Extent>,
}

#[derive(Clone, Copy)]
enum Center {
    Given(Point),
    /// Unknown if the key is missing.
    Member(Option<Point>),
}

/// A shape, and the meters in its unit.
type Extent = (Shape, f64);

impl<'a> Query<'a> {
    /// Reads what follows the key, whose value is `set`.
    pub fn parse(mut args: Args<'a>, form: Form<'a>, set: Option<&SortedSet>) -> Result<Self> {
        let mut query = Self::default();
        match form {
            Form::Search { target } => query.target = target,
            // Redis does not check the radius around a member of a missing key.
            Form::Radius { by_member: true, .. } if set.is_none() => _ = args.split_off(3)?,
            Form::Radius { by_member, .. } => {
                query.center = Some(match by_member {
                    true => Center::of_member(set, args.bytes()?)?,
                    false => Center::Given(parse_point(&mut args)?),
                });
                query.extent = Some(parse_circle(&mut args)?);
            }
        }
        while let Some(option) = args.keyword() {
            query.read_option(&option, &mut args, form, set)?;
        }
        query.check(form, args.request().get(0).unwrap_or_default())?;
        if query.count.is_some() && !query.takes_any {
            query.order.get_or_insert(Order::NearestFirst);
        }
        Ok(query)
    }

    /// There is one whenever the key exists.
    pub fn area(&self) -> Option<Area> {
        let (Center::Given(center) | Center::Member(Some(center))) = self.center? else {
            return None;
        };
        self.extent.map(|(shape, unit)| Area { center, shape, unit })
    }

    /// How many facts follow each member in the reply.
    pub fn details(&self) -> usize {
        [self.with_distance, self.with_hash, self.with_coordinates].map(usize::from).iter().sum()
    }

    fn read_option(
        &mut self,
        option: &[u8],
        args: &mut Args<'a>,
        form: Form,
        set: Option<&SortedSet>,
    ) -> Result {
        match (option, form) {
            (b"withdist", _) => self.with_distance = true,
            (b"withhash", _) => self.with_hash = true,
            (b"withcoord", _) => self.with_coordinates = true,
            (b"any", _) => self.takes_any = true,
            (b"asc", _) => self.order = Some(Order::NearestFirst),
            (b"desc", _) => self.order = Some(Order::FarthestFirst),
            (b"count", _) => match args.integer()? {
                count @ 1.. => self.count = Some(count as usize),
                _ => return Err(Error::new("ERR COUNT must be > 0")),
            },
            (b"store" | b"storedist", Form::Radius { may_store: true, .. }) => {
                (self.target, self.stores_distance) = (Some(args.key()?), option == b"storedist");
            }
            (b"storedist", Form::Search { target: Some(_) }) => self.stores_distance = true,
            (_, Form::Search { .. }) => self.read_area_option(option, args, set)?,
            _ => return Err(Error::SYNTAX),
        }
        Ok(())
    }

    /// An option may be repeated, but not joined by its alternative.
    fn read_area_option(
        &mut self,
        option: &[u8],
        args: &mut Args,
        set: Option<&SortedSet>,
    ) -> Result {
        match (option, self.center, self.extent) {
            (b"frommember", None | Some(Center::Member(_)), _) => {
                self.center = Some(Center::of_member(set, args.bytes()?)?);
            }
            (b"fromlonlat", None | Some(Center::Given(_)), _) => {
                self.center = Some(Center::Given(parse_point(&mut args.split_off(2)?)?));
            }
            (b"byradius", _, None | Some((Shape::Circle { .. }, _))) => {
                self.extent = Some(parse_circle(&mut args.split_off(2)?)?);
            }
            (b"bybox", _, None | Some((Shape::Box { .. }, _))) => {
                self.extent = Some(parse_box(&mut args.split_off(3)?)?);
            }
            _ => return Err(Error::SYNTAX),
        }
        Ok(())
    }

    /// `name` is the command's, as the client spelled it.
    fn check(&self, form: Form, name: &[u8]) -> Result {
        let is_search = matches!(form, Form::Search { .. });
        let needs_one_of = |options: &[u8]| {
            Error::from_parts(&[b"ERR exactly one of ", options, b" can be specified for ", name])
        };
        if self.target.is_some() && self.details() > 0 {
            let storing = if is_search { "GEOSEARCHSTORE" } else { "STORE option in GEORADIUS" };
            let details = "WITHDIST, WITHHASH and WITHCOORD options";
            Err(format!("ERR {storing} is not compatible with {details}").into())
        } else if is_search && self.center.is_none() {
            Err(needs_one_of(b"FROMMEMBER or FROMLONLAT"))
        } else if is_search && self.extent.is_none() {
            Err(needs_one_of(b"BYRADIUS and BYBOX"))
        } else if self.takes_any && self.count.is_none() {
            Err(Error::new("ERR the ANY argument requires COUNT argument"))
        } else {
            Ok(())
        }
    }
}

impl Center {
    fn of_member(set: Option<&SortedSet>, member: &[u8]) -> Result<Self> {
        match locate(set, member) {
            None if set.is_some() => Err(Error::new("ERR could not decode requested zset member")),
            point => Ok(Self::Member(point)),
        }
    }
}

fn parse_circle(args: &mut Args) -> Result<Extent> {
    let radius = parse_length(args, "ERR need numeric radius")?;
    if radius < 0.0 {
        return Err(Error::new("ERR radius cannot be negative"));
    }
    Ok((Shape::Circle { radius }, parse_unit(args)?))
}

fn parse_box(args: &mut Args) -> Result<Extent> {
    let width = parse_length(args, "ERR need numeric width")?;
    let height = parse_length(args, "ERR need numeric height")?;
    if width < 0.0 || height < 0.0 {
        return Err(Error::new("ERR height or width cannot be negative"));
    }
    Ok((Shape::Box { width, height }, parse_unit(args)?))
}

fn parse_length(args: &mut Args, error: &'static str) -> Result<f64> {
    parse_f64(args.bytes()?).ok_or(Error::new(error))
}
