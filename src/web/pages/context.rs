//! What the templates of all pages share.

use jiff::Timestamp;
use jiff::civil::Date;

use super::error::PageError;
use crate::billing::TIME_FORMAT;
use crate::language::Language;
use crate::reading::Column;
use crate::store::Site;
use crate::web::Source;
use crate::web::request::PageRequest;

/// What every template is given: the request, the language, the site and the time.
pub struct PageContext {
    pub request: PageRequest,
    pub t: Language,
    pub site: Site,
    /// Whether this is `serve`, which has neither an inventory nor a database of its own.
    pub has_many_sites: bool,
    pub now: Timestamp,
}

impl PageContext {
    /// With many sites, the site has no name until one is chosen.
    pub fn new(source: &Source, request: PageRequest) -> Self {
        let site = match source {
            Source::Daemon(status) => status.site.clone(),
            Source::Central(fleet) => Site { name: String::new(), zone: fleet.zone.clone() },
        };
        Self { t: request.language, request, site, has_many_sites: source.local().is_none(), now: Timestamp::now() }
    }

    pub async fn choose_site(&mut self, source: &Source) -> Result<(), PageError> {
        let name = self.request.get("site");
        if let Source::Central(fleet) = source
            && !name.is_empty()
        {
            let site = fleet.sites().await?.into_iter().find(|site| site.name == name);
            self.site = site.ok_or_else(|| PageError::no_site(self))?;
        }
        Ok(())
    }

    pub fn has_site(&self) -> bool {
        !self.site.name.is_empty()
    }

    pub fn meter_link(&self, name: &str) -> String {
        self.request.link("meter", &[("name", name)])
    }

    pub fn today(&self) -> Date {
        self.site.zone.to_datetime(self.now).date()
    }

    pub fn time(&self, at: &Timestamp) -> String {
        self.site.zone.to_datetime(*at).strftime(TIME_FORMAT).to_string()
    }

    pub fn ago(&self, at: &Timestamp) -> String {
        // A reading may have come since the page was begun.
        match u64::try_from(Timestamp::now().duration_since(*at).as_secs()) {
            Ok(seconds) => format!("{}{}", self.t.roughly(seconds), self.t.of(" ago", "前")),
            Err(_) => self.time(at),
        }
    }

    pub fn unit(&self, column: &Column) -> String {
        column.unit().symbol().replace("m3", "m³").replace("degC", "°C")
    }

    /// As in "Power (kW)".
    pub fn heading(&self, column: &Column) -> String {
        format!("{} ({})", self.t.quantity(*column), self.unit(column))
    }

    /// Chinese has one word for the volume that a meter has counted, and another for the volume that was used.
    pub fn amount_name(&self, column: Column) -> &'static str {
        if column == Column::VolumeM3 { self.t.of("Volume", "水量") } else { self.t.quantity(column) }
    }

    /// The heading of an amount that was used, as against a counter's total.
    pub fn amount_heading(&self, column: &Column) -> String {
        format!("{} ({})", self.amount_name(*column), self.unit(column))
    }

    pub fn percent(&self, share: &f64) -> String {
        format!("{:.1}%", share * 100.0)
    }
}
