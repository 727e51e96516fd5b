//! The values of one scrape, and their text in the OpenMetrics format.
//!
//! Every name, label and help text is a number or a string of the program's own, which is why no
//! client's text can get into a metric.

use std::fmt::{self, Write};

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{
    DescriptorEncoder, EncodeLabelValue, EncodeMetric, LabelValueEncoder, MetricEncoder, text,
};
use prometheus_client::metrics::MetricType;
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::registry::Registry;

pub const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

#[derive(Debug, Default)]
pub struct Sheet(Vec<Family>);

#[derive(Debug)]
pub struct Family {
    name: &'static str,
    help: &'static str,
    is_counter: bool,
    samples: Vec<(Vec<(&'static str, Label)>, f64)>,
}

#[derive(Clone, Copy, Debug)]
pub enum Label {
    Number(usize),
    Word(&'static str),
}

impl Sheet {
    /// Its samples get the suffix `_total`.
    pub fn counter(&mut self, name: &'static str, help: &'static str) -> &mut Family {
        self.family(Family { name, help, is_counter: true, samples: Vec::new() })
    }

    pub fn gauge(&mut self, name: &'static str, help: &'static str) -> &mut Family {
        self.family(Family { name, help, is_counter: false, samples: Vec::new() })
    }

    /// Each name gets the prefix `slotwise_`.
    pub fn encode(self) -> String {
        let (mut registry, mut page) = (Registry::with_prefix("slotwise"), String::new());
        registry.register_collector(Box::new(self));
        text::encode(&mut page, &registry).expect("a string takes any text");
        page
    }

    fn family(&mut self, family: Family) -> &mut Family {
        self.0.push(family);
        self.0.last_mut().expect("one was just added")
    }
}

impl Family {
    pub fn set(&mut self, value: impl Into<f64>) {
        self.add(&[], value);
    }

    pub fn add(&mut self, labels: &[(&'static str, Label)], value: impl Into<f64>) {
        self.samples.push((labels.to_vec(), value.into()));
    }

    /// A sample for each shard, in order.
    pub fn by_shard(&mut self, values: impl IntoIterator<Item = f64>) {
        for (shard, value) in values.into_iter().enumerate() {
            self.add(&[("shard", Label::Number(shard))], value);
        }
    }

    fn encode_value(&self, value: f64, encoder: MetricEncoder) -> fmt::Result {
        match (self.is_counter, value.fract() == 0.0) {
            (true, true) => ConstCounter::new(value as u64).encode(encoder),
            (true, false) => ConstCounter::new(value).encode(encoder),
            (false, true) => ConstGauge::new(value as i64).encode(encoder),
            (false, false) => ConstGauge::new(value).encode(encoder),
        }
    }
}

impl Collector for Sheet {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        for family in &self.0 {
            let kind = if family.is_counter { MetricType::Counter } else { MetricType::Gauge };
            let mut metric = encoder.encode_descriptor(family.name, family.help, None, kind)?;
            match family.samples.as_slice() {
                [(labels, value)] if labels.is_empty() => family.encode_value(*value, metric)?,
                samples => {
                    for (labels, value) in samples {
                        family.encode_value(*value, metric.encode_family(labels)?)?;
                    }
                }
            }
        }
        Ok(())
    }
}

impl EncodeLabelValue for Label {
    fn encode(&self, encoder: &mut LabelValueEncoder) -> fmt::Result {
        match self {
            Self::Number(number) => write!(encoder, "{number}"),
            Self::Word(word) => encoder.write_str(word),
        }
    }
}
