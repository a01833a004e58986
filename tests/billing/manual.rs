//! The queries on the manual's page on consumption.

use super::*;

fn blocks(language: &str) -> Vec<String> {
    let page = fs::read_to_string(support::repository("docs/consumption.md")).unwrap();
    page.split(&format!("```{language}\n")).skip(1).map(|rest| rest.split("```").next().unwrap().to_owned()).collect()
}

#[test]
fn the_ten_queries_give_the_same_right_answers_in_both_engines() {
    let (server, site) = on_both_engines();
    site.cli(&["void", "gap", "--from", "2026-04-01", "--to", "2026-04-01", "--reason", "misread"]).expect(0);
    let a_row_of_each = [
        "test|exchanged|70.3||1",
        "test|gap|40|gap||0",
        "2026-01|10|good||1",
        "test|5|1",
        "test|1|1|100.2|2",
        "test|flat-9|10.1|29.9|1",
        "test|exchanged|29|2026-01-02|2026-01-31|1",
        "test|gap|2026-01-30|10|gap|0",
        "2026-01-15 08:00:00|B|import|14|||1",
        "test|gap|void|2026-04-01 00:00:00 to 2026-04-01 23:59:59: misread|0",
    ];
    let queries = blocks("sql");
    assert_eq!(queries.len(), a_row_of_each.len());
    for (query, expected) in queries.iter().zip(a_row_of_each) {
        let mut rows = in_both(&server, &site, query);
        for row in &mut rows {
            // Who ran a command depends on the machine.
            if let Some((start, end)) = row.find(" (by ").zip(row.rfind(')')) {
                row.replace_range(start..=end, "");
            }
        }
        assert!(rows.iter().any(|row| row == expected), "{query}{rows:#?}");
    }
}
