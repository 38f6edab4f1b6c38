// The API's JSON, as far as the page reads it. Only a type checker loads this file.

/**
 * @typedef {{total: number, outcomes: Record<string, number>, hit_rate: number,
 *   latency: {p50_ms: number, p95_ms: number, p99_ms: number}}} Totals
 * @typedef {{name: string, roles: string[], state: string, round_trip_ms: number,
 *   queries: number, failures: number, error: string}} Upstream
 * @typedef {{name: string, kind: string, remote: boolean, rules: number, skipped: number,
 *   loaded: string | null, error: string, added: boolean, hits: number, unique_hits: number}} List
 * @typedef {{ok: boolean, error: string, needs_restart: string[]}} Reload
 * @typedef {{name: string, vpn: boolean, servers: string[], domains: string[],
 *   public_domains: string[], ignored_domains: string[]}} Link
 * @typedef {{state: string, links: Link[], sign_in_page: string, open_until: string | null,
 *   nat64_prefix: string, problems: string[]}} Network
 * @typedef {{secure: number, insecure: number, bogus: number,
 *   problems: {text: string, remedy: string}[]}} DNSSEC
 * @typedef {{version: string, started: string, now: string, listen: string[],
 *   blocking: {paused: boolean, resumes: string | null, rules: number}, queries: Totals,
 *   history: {oldest: string | null, error: string} | null, rules_error: string,
 *   cache: {entries: number}, upstreams: Upstream[], lists: List[],
 *   network: Network | null, dnssec: DNSSEC | null, last_reload: Reload | null,
 *   last_good: {saved: string, error: string} | null}} Status
 * @typedef {{time: string, client: string, device?: string, device_key?: string, client_name?: string,
 *   name: string, type: string, outcome: string,
 *   rcode: string, source: string, reason: string, dnssec?: string, duration_ms: number}} Query
 * @typedef {Totals & {start: string}} Interval
 * @typedef {{name: string, count: number, client?: string, device?: string, device_key?: string}} Count
 * @typedef {{step_seconds: number, intervals: Interval[],
 *   top_names: Count[], top_blocked: Count[], top_clients: Count[]}} Activity
 * @typedef {{action: string, source: string, line: number, text: string, addresses?: string[]}} Rule
 * @typedef {{rule?: Rule, upstreams: string[], fallback?: string[], proxy?: string}} Route
 * @typedef {{name: string, device?: string, paused: boolean, outcome: string, verdict: string, rule: Rule | null,
 *   overridden: Rule[], route: Route | null, chain?: {verdict: string}[], not_considered: string[]}} Explanation
 * @typedef {{from: string, to: string, days: string[], active: boolean}} Bedtime
 * @typedef {{key: string, name: string, client_name: string, mac: string, addresses: string[],
 *   paused_until: string | null, bedtime: Bedtime | null}} Device
 * @typedef {{name: string, action: string, client: string, client_name: string, until: string | null}} PersonalRule
 * @typedef {{message: string, saved: boolean, warnings: string[]}} Change
 * @typedef {{name: string, description: string, url: string, licence: string}} CatalogueList
 */

export {};
