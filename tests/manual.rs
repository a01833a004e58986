//! What the manual shows is taken from its pages and run.

mod support;

use std::fs;

use support::{Site, free_port, get, repository};

fn page(name: &str) -> String {
    fs::read_to_string(repository("docs").join(name)).unwrap()
}

/// The TOML blocks of a page that name their file in a first line such as `# meterd.toml`, as name and text.
fn files(page: &str) -> Vec<(&str, &str)> {
    let blocks = page.split("```toml\n# ").skip(1).filter_map(|rest| rest.split_once("```")?.0.split_once('\n'));
    blocks.filter(|(name, _)| name.ends_with(".toml")).collect()
}

fn site_of(page: &str) -> Site {
    let site = Site::new("");
    fs::create_dir(site.path("profiles")).unwrap();
    assert!(!files(page).is_empty());
    for (name, text) in files(page) {
        if name == "meterd.toml" { site.write(text) } else { fs::write(site.path(name), text).unwrap() }
    }
    site
}

#[test]
fn the_walk_adds_an_electricity_meter() {
    let page = page("profiles.md");
    let walk = page.split("\n## ").find(|section| section.starts_with("Adding a meter")).unwrap();
    let mut site = site_of(walk);
    assert_eq!(site.cli(&["check"]).expect(0).err, "");

    // The page shows what the wrong word order gives.
    let (path, right) = (site.path("profiles/em1.toml"), fs::read_to_string(site.path("profiles/em1.toml")).unwrap());
    fs::write(&path, right.replace("low-first", "high-first")).unwrap();
    let shown = walk.lines().find(|line| line.starts_with("electricity_kwh: the sample gives")).unwrap();
    let said = site.cli(&["check"]).expect(2).err;
    assert!(said.contains(shown), "{said}");
    fs::write(&path, right).unwrap();

    site.simulate(&[]);
    site.cli(&["run", "--once"]).expect(0);
    let query = walk.split_once("```sql\n").unwrap().1.split_once("```").unwrap().0;
    let row = site.sql(query).join("\n");
    let [meter, energy, power] = row.split('|').collect::<Vec<_>>()[..] else { panic!("{row}") };
    assert!(meter == "pumps" && [energy, power].iter().all(|cell| cell.parse::<f64>().unwrap() > 0.0), "{row}");
}

#[test]
fn every_file_that_the_pages_show_is_valid() {
    for name in [
        "commands.md",
        "electricity.md",
        "inventory.md",
        "mqtt.md",
        "other-protocols.md",
        "profiles.md",
        "protocols.md",
        "totals.md",
    ] {
        let warnings = site_of(&page(name)).cli(&["check"]).expect(0).err;
        // Whether this host uses an example's port itself says nothing of the example.
        assert!(warnings.lines().all(|line| line.contains("the port is also in use by")), "{name}: {warnings}");
    }
}

#[test]
fn the_metrics_page_lists_just_the_metrics_that_exist_from_the_start() {
    let bus = "[[bus]]\nname = 'b'\nport = 'unplugged'\nmeter = [{ name = 'm', protocol = 'mbus', address = 1 }]";
    let site = Site::new(&format!("mqtt.url = 'mqtt://127.0.0.1:{}'\n{bus}", free_port()));
    let _daemon = site.start();
    let (page, (_, metrics)) = (page("metrics.md"), get(site.http, "/metrics").unwrap());
    let mut served: Vec<_> =
        metrics.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next()).collect();
    let mut listed: Vec<_> = page.lines().filter_map(|line| line.strip_prefix("| `")?.split('`').next()).collect();
    served.retain(|name| name.starts_with("meterd_"));
    listed.retain(|name| name.starts_with("meterd_"));
    served.sort_unstable();
    listed.sort_unstable();
    assert_eq!(served, listed, "docs/metrics.md");
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let pages = fs::read_dir(repository("docs")).unwrap().map(|entry| entry.unwrap().path());
    let pages = pages.filter(|path| path.extension().is_some_and(|extension| extension == "md"));
    let anchor = |heading: &str| {
        heading
            .trim()
            .to_lowercase()
            .replace(' ', "-")
            .replace(|each: char| !each.is_alphanumeric() && !"-_".contains(each), "")
    };
    let mut checked = 0;
    for path in pages.chain([repository("README.md")]) {
        let text = fs::read_to_string(&path).unwrap();
        let links = text.split("](").skip(1).filter_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = fs::read(if file.is_empty() { path.clone() } else { path.with_file_name(file) });
            let leads_there = target.is_ok_and(|target| {
                let target = String::from_utf8_lossy(&target);
                let mut headings = target.lines().filter(|line| line.starts_with('#'));
                heading.is_empty() || headings.any(|line| anchor(line.trim_start_matches('#')) == heading)
            });
            assert!(leads_there, "{}: {link}", path.display());
            checked += 1;
        }
    }
    assert!(checked > 20, "only {checked} links were found");
}
