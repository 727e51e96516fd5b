//! The area of a search, and the cells in which to look for its places.
//!
//! A search picks a depth at which the area fits in the three by three cells around its center,
//! reads those that the area's bounding box reaches, and measures the distance to each place in
//! them. The cost is that of nine range queries plus the places in those cells. The depth and the
//! order of the cells are Redis's, because they decide the order of an unsorted reply, and which
//! places `COUNT ANY` finds.

use std::ops::Range;

use super::cell::{Cell, MAX_DEPTH};
use super::point::{EARTH_RADIUS_METERS, Point};

/// Half the width of the Web Mercator map.
const HALF_MAP_METERS: f64 = 20_037_726.37;
/// Columns east and rows north of the center's cell.
const NEIGHBORHOOD: [(i32, i32); 9] =
    [(0, 0), (0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)];

#[derive(Clone, Copy)]
pub struct Area {
    pub center: Point,
    pub shape: Shape,
    /// The meters in one unit of the shape's lengths.
    pub unit: f64,
}

#[derive(Clone, Copy)]
pub enum Shape {
    Circle { radius: f64 },
    Box { width: f64, height: f64 },
}

struct Bounds {
    longitudes: Range<f64>,
    latitudes: Range<f64>,
}

impl Area {
    /// The meters from the center to `point`, if that is within the area.
    pub fn meters_to(&self, point: Point) -> Option<f64> {
        let (across, along) = self.half_sides();
        if let Shape::Circle { .. } = self.shape {
            return Some(self.center.meters_to(point)).filter(|&meters| meters <= across);
        }
        let abreast = Point { longitude: self.center.longitude, ..point };
        let is_within = point.meters_to_latitude(self.center.latitude) <= along
            && point.meters_to(abreast) <= across;
        is_within.then(|| self.center.meters_to(point))
    }

    /// Up to nine different cells.
    pub fn cells(&self) -> Vec<Cell> {
        let (bounds, mut depth) = (self.bounds(), self.likely_depth());
        if depth > 1 && bounds.exceed_neighbors_of(Cell::containing(self.center, depth)) {
            depth -= 1;
        }
        let (middle, mut cells) = (Cell::containing(self.center, depth), Vec::new());
        for (east, north) in NEIGHBORHOOD {
            let is_needless = stops_short(&bounds.longitudes, middle.longitudes(), east)
                || stops_short(&bounds.latitudes, middle.latitudes(), north);
            let cell = middle.moved(east, north);
            // In the coarsest grid, the neighbors on opposite sides are one cell.
            if (depth == 1 || !is_needless) && !cells.contains(&cell) {
                cells.push(cell);
            }
        }
        cells
    }

    /// The meters from the center to the east edge, and to the north edge.
    fn half_sides(&self) -> (f64, f64) {
        match self.shape {
            Shape::Circle { radius } => (radius * self.unit, radius * self.unit),
            Shape::Box { width, height } => (width / 2.0 * self.unit, height / 2.0 * self.unit),
        }
    }

    fn likely_depth(&self) -> u32 {
        let reach = match self.shape {
            Shape::Circle { radius } => radius,
            Shape::Box { width, height } => (width * width + height * height).sqrt() / 2.0,
        } * self.unit;
        // Cells narrow towards the poles.
        let polar = [66.0, 80.0].into_iter().filter(|&limit| self.center.latitude.abs() > limit);
        let margin = polar.count() as u32;
        let fits = |&depth: &u32| reach * f64::from(1 << (depth + margin)) < HALF_MAP_METERS;
        (1..=MAX_DEPTH).take_while(fits).last().unwrap_or(1)
    }

    fn bounds(&self) -> Bounds {
        let (Point { longitude, latitude }, (across, along)) = (self.center, self.half_sides());
        let degrees = |radians: f64| radians / 1f64.to_radians();
        let rise = degrees(along / EARTH_RADIUS_METERS);
        // A meter spans the most degrees on the edge that is nearer to a pole.
        let poleward = latitude.abs() + rise;
        let run = degrees(across / EARTH_RADIUS_METERS / poleward.to_radians().cos());
        Bounds {
            longitudes: longitude - run..longitude + run,
            latitudes: latitude - rise..latitude + rise,
        }
    }
}

impl Bounds {
    fn exceed_neighbors_of(&self, cell: Cell) -> bool {
        self.latitudes.end > cell.moved(0, 1).latitudes().end
            || self.latitudes.start < cell.moved(0, -1).latitudes().start
            || self.longitudes.end > cell.moved(1, 0).longitudes().end
            || self.longitudes.start < cell.moved(-1, 0).longitudes().start
    }
}

/// Whether `wanted` ends within `cell` on the side that `direction` points to.
fn stops_short(wanted: &Range<f64>, cell: Range<f64>, direction: i32) -> bool {
    direction > 0 && wanted.end < cell.end || direction < 0 && wanted.start > cell.start
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::base::seeded::cases(2000))]

        #[test]
        fn one_cell_holds_each_point_of_the_area(
            (longitude, latitude) in (-180.0..180.0f64, -75.0..75.0f64),
            (east, north) in (-1.0..1.0f64, -1.0..1.0f64),
            scale in -5.0..0.7,
        ) {
            let (center, degrees) = (Point { longitude, latitude }, 10f64.powf(scale));
            let longitude = (longitude + east * degrees + 180.0).rem_euclid(360.0) - 180.0;
            let point = Point { longitude, latitude: latitude + north * degrees };
            let shape = Shape::Circle { radius: center.meters_to(point) * 1.001 };
            let holds = |cell: &&Cell| {
                cell.longitudes().contains(&longitude) && cell.latitudes().contains(&point.latitude)
            };
            prop_assert_eq!(Area { center, shape, unit: 1.0 }.cells().iter().filter(holds).count(), 1);
        }
    }
}
