"""The speed peer: the same tables from a clean corpus by DuckDB, as one batch job with no lasting state.

    duckdb_tables.py PINGS OUT AMO RELEASES MIN_INSTALLS

It does not cope with dirty corpora. Needs duckdb.
"""

import json
import sys
from collections import defaultdict
from pathlib import Path

import duckdb

sys.path.append(str(Path(__file__).resolve().parents[2] / "test/reference"))
from expected import BUCKETS, COUNTRIES, allowed_addons, versions_in_force  # noqa: E402

FENNEC = ["FENNEC_ACTIVITY_STREAM_TOPSITES_LOADER_TIME_MS", "FENNEC_TOPSITES_LOADER_TIME_MS"]
SYNC = ["WEAVE_CONFIGURED", "WEAVE_DEVICE_COUNT_DESKTOP", "WEAVE_DEVICE_COUNT_MOBILE"]


def histograms(names: list[str]) -> str:
    return "histograms STRUCT(" + ",".join(f'{name} STRUCT("values" MAP(INT, INT))' for name in names) + ")"


def dense(name: str) -> str:
    found = f"[h.{name}.values for h in [payload.histograms, payload.processes.content.histograms, payload.childPayloads[1].histograms] if h.{name} is not null]"
    return f"list_transform([{found}], lambda f: case when len(f) > 0 then [coalesce(list_sum([m[k] for m in f]), 0)::int for k in [{','.join(BUCKETS)}]] end)[1]"


def devices(kind: str) -> str:
    return f"coalesce(list_max([e.key for e in map_entries(payload.histograms.WEAVE_DEVICE_COUNT_{kind}.values) if e.value > 0]), 0)"


COLUMNS = {
    "type": "VARCHAR",
    "clientId": "UUID",
    "creationDate": "VARCHAR",
    "meta": 'STRUCT("Timestamp" BIGINT, documentId VARCHAR, geoCountry VARCHAR)',
    "application": "STRUCT(name VARCHAR, version VARCHAR, channel VARCHAR, xpcomAbi VARCHAR, buildId VARCHAR)",
    "payload": f"""STRUCT({histograms(SYNC + FENNEC)}, processes STRUCT(content STRUCT({histograms(SYNC + FENNEC)})), childPayloads STRUCT({histograms(SYNC + FENNEC)})[],
        info STRUCT(subsessionStartDate VARCHAR, subsessionLength BIGINT, profileSubsessionCounter BIGINT))""",
    "environment": """STRUCT(partner STRUCT(distributionId VARCHAR), profile STRUCT(creationDate BIGINT), settings STRUCT(locale VARCHAR, defaultSearchEngine VARCHAR),
        system STRUCT(os STRUCT(version VARCHAR), device STRUCT(manufacturer VARCHAR, model VARCHAR)),
        addons STRUCT(theme STRUCT(id VARCHAR), activeAddons MAP(VARCHAR, STRUCT(blocklisted BOOL, userDisabled BOOL, appDisabled BOOL,
            isSystem BOOL, foreignInstall BOOL, type VARCHAR, signedState INT, installDay INT))))""",
}

TABLES = f"""
create macro sunday(d) as d - (d + 4) % 7;
create macro as_date(d) as date '1970-01-01' + d::int;
create macro week_name(d) as strftime(as_date(d), '%Y%m%d-') || strftime(as_date(d + 6), '%Y%m%d');
create table kept as select min(rowid) id from raw group by clientId, meta.documentId;
create table main as select clientId client, meta.Timestamp ts, ts // 86400000000000 as day, meta.geoCountry country, application.version "version",
    case when application.channel in ('release', 'aurora', 'nightly', 'esr') then application.channel when application.channel like 'beta%' then 'beta' else 'Other' end channel,
    environment.profile.creationDate created, environment.partner.distributionId distribution, environment.settings.locale locale,
    payload.info.subsessionStartDate[:10]::date - date '1970-01-01' active, payload.info.subsessionLength length, payload.info.profileSubsessionCounter counter,
    {devices("DESKTOP")} + {devices("MOBILE")} devices,
    case when devices > 1 then 'multiple' when devices = 1 or payload.histograms.WEAVE_CONFIGURED.values[1] > 0 then 'single'
         when payload.histograms.WEAVE_CONFIGURED.values[0] > 0 then 'no' else 'unknown' end sync,
    case when environment.addons.theme.id = '{{972ce4c6-7e08-4474-a285-3208198ce6fd}}' then -1 else 1 end theme,
    list_min([a.installDay for a in map_values(environment.addons.activeAddons)]) first_install,
    [e for e in map_entries(environment.addons.activeAddons) if not (e.value.isSystem or e.value.userDisabled or e.value.appDisabled)] addons
from raw where rowid in (from kept) and type = 'main';
create table churn as
with clients as (select sunday(active) as week, max(ts) ts, arg_max(rowid, ts) id, sum(least(greatest(length, 0), 172800)) / 3600 as hours
    from main where day between sunday(active) and sunday(active) + 16 group by client, week)
select week_name(week) as week, case when regexp_matches(coalesce(distribution, ''), '^mozilla[0-9]') then channel || '-cck-' || distribution else channel end channel,
    case when country in {tuple(COUNTRIES)} then country else 'ROW' end geo,
    case when regexp_matches(coalesce(distribution, ''), '^mozilla[0-9]') then 'yes' else 'no' end is_funnelcake, as_date(sunday(created)) acquisition_period,
    case when v.version is null then 'older' when channel = 'release' then v.version
         else (split_part(v.version, '.', 1)::int + coalesce(list_position(['beta', 'aurora', 'nightly'], channel), 0)) || '.0' end start_version,
    sync sync_usage, main.version current_version, (active - created) // 7 current_week, 'yes' is_active, count(*) n_profiles, sum(hours) usage_hours, sum(hours * hours) sum_squared_usage_hours
from clients join main on main.rowid = id left join versions v on v.day = created group by all;
create table locale as
with weekly as (select client, sunday(day) as week, max((active, counter, rowid)) fresh from main group by all),
profiles as (select w.week, max(fresh)[3] id from weekly join (select distinct week from weekly) w on weekly.week between w.week - 175 and w.week group by client, w.week)
select week_name(week) as week, locale, e.key addon, count(*) n from (select week, locale, unnest(addons) e from profiles join main on main.rowid = id where channel = 'release')
where e.value.type = 'extension' and e.value.signedState = 2 and not e.value.blocklisted and e.key in (from allowed) group by all;
create table daily as select day, client, channel, min(created) created, min(first_install) first_install, sum(distinct theme)::bigint theme from main group by all;
create table kinds as select day, client, channel, e.value.foreignInstall foreign_install, count(distinct e.key) n from (select day, client, channel, unnest(addons) e from main) group by all;
create table totals as select day, channel, count(*)::int clients, count(*) filter (own) installs, coalesce(sum(n), 0) / count(*) per_profile,
    count(*) filter (day - created between 0 and 13) fresh, count(*) filter (own and day - created between 0 and 13) fresh_installs, (count(*) filter (theme >= 0))::int themed
from daily left join (select day, client, channel, sum(n) n, bool_or(not foreign_install) own from kinds group by all) using (day, client, channel) group by all;
"""
AGGREGATES = """select channel normalized_channel, client::varchar client_id, foreign_install, n "count",
    (sum(case when foreign_install then 1 else -1 end) over (partition by day, client, channel))::bigint user_type, created profile_creation_date, first_install min_install_day,
    theme has_custom_theme, themed n_custom_theme_clients, clients n_clients, strftime(as_date(day), '%Y%m%d') submission_date_s3
from kinds join daily using (day, client, channel) join totals using (day, channel)"""
ANDROID = f"""select clientId::varchar clientid, as_date(environment.profile.creationDate)::timestamp profiledate, as_date(meta.Timestamp // 86400000000000)::timestamp submissiondate,
    raw.creationDate::timestamp creationdate, application.version appversion, environment.system.os.version::int osversion, environment.settings.locale locale,
    environment.settings.defaultSearchEngine[:32] defaultsearch,
    coalesce(environment.system.device.manufacturer[:12] || '-' || environment.system.device.model[:19], environment.system.device.manufacturer) device,
    case when application.xpcomAbi like '%x86%' then 'x86' else 'arm' end arch,
    {dense(FENNEC[0])} fennecActivityStreamTopsitesLoaderTimeMs, {dense(FENNEC[1])} fennecTopsitesLoaderTimeMs, application.channel channel, strftime(submissiondate, '%Y%m%d') submission
from raw where rowid in (from kept) and type = 'saved-session' and application.channel in ('nightly', 'aurora', 'beta', 'release')"""
OKRS = """select as_date(day) submission_date, channel normalized_channel, clients n_clients, installs n_self_install_clients, per_profile addons_per_profile,
    fresh n_new_clients, fresh_installs n_new_self_install_clients, themed n_custom_theme_clients from totals"""


def write_locales(db: duckdb.DuckDBPyConnection, out: Path, floor: int) -> None:
    weeks: dict[str, dict[str, dict[str, int]]] = defaultdict(lambda: defaultdict(dict))
    for week, locale, addon, n in db.sql("from locale order by n desc, addon").fetchall():
        weeks[week][locale][addon] = n
    for week, counts in weeks.items():
        sums = {locale: sum(top.values()) for locale, top in counts.items()}
        threshold = max(floor, sorted(sums.values())[(len(sums) - 1) // 4])
        kept = {locale: list(top.items()) for locale, top in counts.items() if sums[locale] >= threshold}
        (folder := out / "locale" / week).mkdir(parents=True)
        (folder / "top_addons_by_locale.json").write_text(
            json.dumps({k: {a: n / top[0][1] for a, n in top} for k, top in kept.items()})
        )
        (folder / "top10_dict.json").write_text(
            json.dumps({k: [[a, n / sums[k]] for a, n in top[:10]] for k, top in kept.items()})
        )


def main(pings: Path, out: Path, amo: Path, releases: Path, floor: int) -> None:
    db = duckdb.connect()
    db.sql(
        f"create table raw as from read_json('{pings}/*', format = 'newline_delimited', columns = {COLUMNS!r})".replace(
            "\\n", " "
        )
    )
    versions = versions_in_force(releases)
    db.execute(
        'create table versions as select unnest(?) as day, unnest(?) "version"',
        [list(versions), list(versions.values())],
    )
    db.execute("create table allowed as select unnest(?)", [list(allowed_addons(amo))])
    db.sql(TABLES)
    for folder in ("churn", "addon_okrs", "addon_aggregates", "android_clients"):
        (out / folder).mkdir(parents=True)
    for (week,) in db.sql("select distinct week from churn").fetchall():
        db.sql(
            f"copy (select * exclude week from churn where week = '{week}' order by all) to '{out}/churn/churn-{week}.by_activity.csv.gz'"
        )
    for (week,) in db.sql("select distinct week_name(sunday(day)) from totals").fetchall():
        db.sql(
            f"copy ({OKRS} where week_name(sunday(day)) = '{week}' order by all) to '{out}/addon_okrs/addon-okrs-{week}.csv'"
        )
    db.sql(f"copy ({AGGREGATES}) to '{out}/addon_aggregates/v1' (format parquet, partition_by (submission_date_s3))")
    db.sql(f"copy ({ANDROID}) to '{out}/android_clients/v1' (format parquet, partition_by (channel, submission))")
    write_locales(db, out, floor)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:5]), int(sys.argv[5]))
