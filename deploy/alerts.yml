groups:
  - name: sagw
    rules:
      - alert: SagwBGPPeerDown
        expr: sagw_bgp_peer_up == 0 unless sagw_bgp_peer_shutdown == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: BGP peer {{ $labels.peer }} is down; sagw show peers says why
      - alert: SagwBGPPeerWithoutMVPN
        expr: sagw_bgp_peer_no_mvpn == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: BGP peer {{ $labels.peer }} is up without the MCAST-VPN family, so it carries no source; activate the family there
      # While BGP is down too, SagwBGPPeerDown says enough.
      - alert: SagwBFDDown
        expr: sagw_bfd_up == 0 and sagw_bgp_peer_up == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: BGP peer {{ $labels.peer }} is up without BFD, so a failure would take the hold time; sagw show peers says why
      - alert: SagwMSDPPeerDown
        expr: sagw_msdp_peer_up == 0 unless sagw_msdp_peer_shutdown == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: MSDP peer {{ $labels.peer }} of VPN {{ $labels.vpn }} is down; sagw show peers says why
      - alert: SagwVPNIncomplete
        expr: sagw_vpn_up == 0 or sagw_tunnel_members_unusable > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: VPN {{ $labels.vpn }} lacks a socket, a device or a tunnel; sagw show vpns says which
      - alert: SagwVPNRestarted
        expr: increase(sagw_vpn_restarts_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: VPN {{ $labels.vpn }} has restarted after an internal error; the log has the cause
      - alert: SagwRPTSPTMode
        expr: sagw_vpn_rpt_spt == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: A PE runs VPN {{ $labels.vpn }} in rpt-spt mode, where our routes can cut receivers off; sagw show vpns says what to do
      # The mode above is one of the warnings, and has its own alert.
      - alert: SagwVPNWarning
        expr: sagw_vpn_warnings > sagw_vpn_rpt_spt
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: VPN {{ $labels.vpn }} has a warning; sagw show vpns prints it
      - alert: SagwNearLimit
        expr: |
          label_replace(sum without (origin) (sagw_sources) / sagw_sources_limit, "limit", "vpn.max_sources", "", "") > 0.9
          or label_replace(sagw_msdp_peer_sources / sagw_msdp_peer_sources_limit, "limit", "vpn.msdp.peer.max_sources", "", "") > 0.9
          or label_replace(sagw_bgp_peer_routes / sagw_bgp_peer_routes_limit, "limit", "bgp.peer.max_routes", "", "") > 0.9
          or label_replace(sagw_routes_originated / sagw_routes_originated_limit, "limit", "vpn.convert.max_routes", "", "") > 0.9
          or label_replace(sagw_joins / sagw_joins_limit, "limit", "vpn.joins.max_joins", "", "") > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.limit }} is {{ $value | humanizePercentage }} used'
      - alert: SagwSourceLimitWarning
        expr: sagw_source_limits_nearly_full > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $value }} source limits of VPN {{ $labels.vpn }} have reached warn_percent; sagw show vpns says which'
      # A peer repeats a rejected SA every minute, so a steady rate is old news. This fires when the rate doubles.
      - alert: SagwRejectionsRising
        expr: |
          rate(sagw_drops_total{reason!~"filter_.*|boundary|echo|not_imported|observe_only|register_denied|sender_ttl|no_leaf"}[10m]) > 0.1
          unless rate(sagw_drops_total[10m]) <= 2 * rate(sagw_drops_total[10m] offset 1h)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Rejections for {{ $labels.reason }} are rising; see sagw show rejected
      - alert: SagwJoinWithoutUpstream
        expr: sagw_joins_waiting{reason=~"no_.*|unusable_tunnel"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $value }} joins in VPN {{ $labels.vpn }} wait under {{ $labels.reason }}; see sagw show joins'
      - alert: SagwJoinWithoutPackets
        # A source that has merely stopped is forgotten sooner.
        expr: sagw_joins_silent > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: '{{ $value }} flows in VPN {{ $labels.vpn }} are joined, but nothing arrives ({{ $labels.reason }}); see sagw show joins'
      - alert: SagwFlowRefused
        expr: sagw_joins_waiting{reason="kernel_refused"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The kernel refuses {{ $value }} flows of VPN {{ $labels.vpn }}; sagw show rejected has its error
      - alert: SagwTunnelDown
        expr: sagw_tunnel_probes{state="down"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No probes come from {{ $value }} PEs of VPN {{ $labels.vpn }}; sagw show vpns says which
      - alert: SagwReloadFailed
        expr: sagw_config_last_reload_successful == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: The last reload was refused and the old config runs on; sagw reload prints the errors
