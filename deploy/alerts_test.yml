rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'sagw_bgp_peer_up{peer="unwatched"}', values: 1x10}
      - {series: 'sagw_bfd_up{peer="unwatched"}', values: 0x10}
      - {series: 'sagw_bgp_peer_up{peer="watched"}', values: 1x10}
      - {series: 'sagw_bfd_up{peer="watched"}', values: 1x10}
      - {series: 'sagw_bgp_peer_up{peer="dead"}', values: 0x10}
      - {series: 'sagw_bfd_up{peer="dead"}', values: 0x10}
      - {series: 'sagw_bgp_peer_up{peer="plain"}', values: 1x10}
    alert_rule_test:
      - {eval_time: 1m, alertname: SagwBFDDown, exp_alerts: []}
      - eval_time: 3m
        alertname: SagwBFDDown
        exp_alerts:
          - exp_labels: {severity: warning, peer: unwatched}
            exp_annotations:
              summary: BGP peer unwatched is up without BFD, so a failure would take the hold time; sagw show peers says why
  - interval: 1m
    input_series:
      - {series: 'sagw_bgp_peer_up{peer="a"}', values: 1 0 1 1 0 0 0 0}
      - {series: 'sagw_msdp_peer_up{vpn="blue",peer="b"}', values: 0x10}
      - {series: 'sagw_bgp_peer_shutdown{peer="a"}', values: 0x10}
      - {series: 'sagw_msdp_peer_shutdown{vpn="blue",peer="b"}', values: 0x10}
      - {series: 'sagw_bgp_peer_up{peer="off"}', values: 0x10}
      - {series: 'sagw_bgp_peer_shutdown{peer="off"}', values: 1x10}
      - {series: 'sagw_msdp_peer_up{vpn="red",peer="b"}', values: 0x10}
      - {series: 'sagw_msdp_peer_shutdown{vpn="red",peer="b"}', values: 1x10}
      - {series: 'sagw_vpn_up{vpn="blue"}', values: 0x10}
      - {series: 'sagw_vpn_up{vpn="red"}', values: 1x10}
      - {series: 'sagw_sources{vpn="blue",origin="bgp"}', values: 50x10}
      - {series: 'sagw_sources{vpn="blue",origin="msdp"}', values: 45x10}
      - {series: 'sagw_sources_limit{vpn="blue"}', values: 100x10}
      - {series: 'sagw_source_limits_nearly_full{vpn="blue"}', values: 2x10}
      - {series: 'sagw_source_limits_nearly_full{vpn="red"}', values: 0x10}
      - {series: 'sagw_joins{vpn="blue"}', values: 5x10}
      - {series: 'sagw_joins_limit{vpn="blue"}', values: 100x10}
      - {series: 'sagw_joins_waiting{vpn="blue",reason="no_upstream"}', values: 2x10}
      - {series: 'sagw_joins_waiting{vpn="blue",reason="join_rate"}', values: 2x10}
      - {series: sagw_config_last_reload_successful, values: 1 1 0x8}
    alert_rule_test:
      - {eval_time: 3m, alertname: SagwBGPPeerDown, exp_alerts: []}
      - eval_time: 7m
        alertname: SagwBGPPeerDown
        exp_alerts:
          - exp_labels: {severity: critical, peer: a}
            exp_annotations: {summary: BGP peer a is down; sagw show peers says why}
      - eval_time: 7m
        alertname: SagwMSDPPeerDown
        exp_alerts:
          - exp_labels: {severity: warning, vpn: blue, peer: b}
            exp_annotations: {summary: MSDP peer b of VPN blue is down; sagw show peers says why}
      - eval_time: 7m
        alertname: SagwVPNIncomplete
        exp_alerts:
          - exp_labels: {severity: warning, vpn: blue}
            exp_annotations: {summary: 'VPN blue lacks a socket, a device or a tunnel; sagw show vpns says which'}
      - eval_time: 7m
        alertname: SagwNearLimit
        exp_alerts:
          - exp_labels: {severity: warning, vpn: blue, limit: vpn.max_sources}
            exp_annotations: {summary: vpn.max_sources is 95% used}
      - eval_time: 7m
        alertname: SagwSourceLimitWarning
        exp_alerts:
          - exp_labels: {severity: warning, vpn: blue}
            exp_annotations: {summary: 2 source limits of VPN blue have reached warn_percent; sagw show vpns says which}
      - eval_time: 7m
        alertname: SagwJoinWithoutUpstream
        exp_alerts:
          - exp_labels: {severity: warning, vpn: blue, reason: no_upstream}
            exp_annotations: {summary: 2 joins in VPN blue wait under no_upstream; see sagw show joins}
      - {eval_time: 1m, alertname: SagwReloadFailed, exp_alerts: []}
      - eval_time: 7m
        alertname: SagwReloadFailed
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: The last reload was refused and the old config runs on; sagw reload prints the errors}
  - interval: 1m
    input_series:
      - {series: 'sagw_drops_total{vpn="blue",reason="ssm_group"}', values: 0+60x120}
      - {series: 'sagw_drops_total{vpn="blue",reason="rpf_failure"}', values: 0+60x90 6000+600x30}
      - {series: 'sagw_drops_total{vpn="blue",reason="filter_in"}', values: 0+60x90 6000+600x30}
    alert_rule_test:
      - {eval_time: 85m, alertname: SagwRejectionsRising, exp_alerts: []}
      - eval_time: 115m
        alertname: SagwRejectionsRising
        exp_alerts:
          - exp_labels: {severity: warning, vpn: blue, reason: rpf_failure}
            exp_annotations: {summary: Rejections for rpf_failure are rising; see sagw show rejected}
  - interval: 1m
    input_series:
      - {series: 'sagw_bgp_peer_no_mvpn{peer="a"}', values: 1x10}
      - {series: 'sagw_bgp_peer_no_mvpn{peer="b"}', values: 0x10}
      - {series: 'sagw_vpn_rpt_spt{vpn="blue"}', values: 1x10}
      - {series: 'sagw_vpn_warnings{vpn="blue"}', values: 1x10}
      - {series: 'sagw_vpn_rpt_spt{vpn="red"}', values: 0x10}
      - {series: 'sagw_vpn_warnings{vpn="red"}', values: 1x10}
      - {series: 'sagw_vpn_restarts_total{vpn="blue"}', values: 0x4 1x5}
      - {series: 'sagw_vpn_restarts_total{vpn="red"}', values: 2x10}
    alert_rule_test:
      - eval_time: 7m
        alertname: SagwVPNRestarted
        exp_alerts:
          - exp_labels: {severity: warning, vpn: blue}
            exp_annotations: {summary: VPN blue has restarted after an internal error; the log has the cause}
      - eval_time: 7m
        alertname: SagwBGPPeerWithoutMVPN
        exp_alerts:
          - exp_labels: {severity: critical, peer: a}
            exp_annotations: {summary: 'BGP peer a is up without the MCAST-VPN family, so it carries no source; activate the family there'}
      - eval_time: 7m
        alertname: SagwRPTSPTMode
        exp_alerts:
          - exp_labels: {severity: critical, vpn: blue}
            exp_annotations: {summary: 'A PE runs VPN blue in rpt-spt mode, where our routes can cut receivers off; sagw show vpns says what to do'}
      - eval_time: 7m
        alertname: SagwVPNWarning
        exp_alerts:
          - exp_labels: {severity: warning, vpn: red}
            exp_annotations: {summary: VPN red has a warning; sagw show vpns prints it}
  - interval: 1m
    input_series:
      - {series: 'sagw_joins_silent{vpn="blue",reason="no_packets"}', values: 2x20}
      - {series: 'sagw_joins_silent{vpn="red",reason="no_packets"}', values: 1x7 0x13}
      - {series: 'sagw_joins_waiting{vpn="blue",reason="kernel_refused"}', values: 3x20}
      - {series: 'sagw_tunnel_probes{vpn="blue",state="down"}', values: 1x20}
      - {series: 'sagw_tunnel_probes{vpn="blue",state="up"}', values: 4x20}
    alert_rule_test:
      - {eval_time: 7m, alertname: SagwJoinWithoutPackets, exp_alerts: []}
      - eval_time: 16m
        alertname: SagwJoinWithoutPackets
        exp_alerts:
          - exp_labels: {severity: warning, vpn: blue, reason: no_packets}
            exp_annotations: {summary: '2 flows in VPN blue are joined, but nothing arrives (no_packets); see sagw show joins'}
      - eval_time: 2m
        alertname: SagwFlowRefused
        exp_alerts:
          - exp_labels: {severity: critical, vpn: blue, reason: kernel_refused}
            exp_annotations: {summary: The kernel refuses 3 flows of VPN blue; sagw show rejected has its error}
      - eval_time: 2m
        alertname: SagwTunnelDown
        exp_alerts:
          - exp_labels: {severity: critical, vpn: blue, state: down}
            exp_annotations: {summary: No probes come from 1 PEs of VPN blue; sagw show vpns says which}
