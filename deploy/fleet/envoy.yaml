# Envoy in front of a fleet's servers, for both docker-compose.yml and Kubernetes. Any server answers for any job.

admin:
  address:
    socket_address: {address: 127.0.0.1, port_value: 9901}

static_resources:
  listeners:
    - name: framescale
      address:
        socket_address: {address: 0.0.0.0, port_value: 50051}
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: framescale
                codec_type: HTTP2
                # A stream may last for days, and be silent while it waits. The servers end those that idle.
                stream_idle_timeout: 0s
                preserve_external_request_id: true
                http2_protocol_options: &http2
                  # A gRPC client has one connection, and queues calls past this number without a word. So it
                  # is above what the servers together take, and they refuse with a reason.
                  max_concurrent_streams: 65536
                  # The connection's window holds those of 512 stalled streams.
                  initial_stream_window_size: 4194304
                  initial_connection_window_size: 2147483647
                  # A ping's answer queues behind a slow client's upload.
                  connection_keepalive: {interval: 60s, timeout: 600s}
                http_filters:
                  - &router
                    name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
                route_config: &routes
                  virtual_hosts:
                    - name: framescale
                      domains: ["*"]
                      routes:
                        # An upload that broke off is resumed on the server that has its beginning.
                        - match:
                            safe_regex: {regex: "/framescale.v1.ScalerService/(SubmitJob|GetUpload)"}
                          route:
                            cluster: affine
                            timeout: 0s
                            hash_policy:
                              - header: {header_name: x-framescale-affinity}
                        - match: {prefix: /}
                          route:
                            cluster: least-busy
                            timeout: 0s
                            # Only calls that no server has seen.
                            retry_policy:
                              retry_on: connect-failure,refused-stream
                              num_retries: 2
                              host_selection_retry_max_attempts: 5
                              retry_host_predicate:
                                - name: envoy.retry_host_predicates.previous_hosts
                                  typed_config:
                                    "@type": type.googleapis.com/envoy.extensions.retry.host.previous_hosts.v3.PreviousHostsPredicate

    # The unary calls about jobs, as JSON over HTTP.
    - name: json
      address:
        socket_address: {address: 0.0.0.0, port_value: 8080}
      per_connection_buffer_limit_bytes: 1048576
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: framescale
                request_headers_timeout: 30s
                request_timeout: 60s
                preserve_external_request_id: true
                http2_protocol_options: {max_concurrent_streams: 100, initial_stream_window_size: 1048576}
                # Envoy's own refusals, in the shape of the servers'.
                local_reply_config:
                  mappers:
                    - filter:
                        status_code_filter: {comparison: {op: GE, value: {default_value: 500, runtime_key: json.unavailable}}}
                      body_format_override:
                        json_format:
                          code: 14
                          message: "%LOCAL_REPLY_BODY%"
                          details: [{"@type": type.googleapis.com/google.rpc.ErrorInfo, reason: SERVER_UNREACHABLE, domain: framescale}]
                  body_format:
                    json_format:
                      code: 3
                      message: "%LOCAL_REPLY_BODY%"
                      details: [{"@type": type.googleapis.com/google.rpc.ErrorInfo, reason: INVALID_OPTION, domain: framescale}]
                http_filters:
                  - name: envoy.filters.http.lua
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.lua.v3.Lua
                      default_source_code: {filename: /etc/framescale-json/requests.lua}
                  - name: envoy.filters.http.grpc_json_transcoder
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.grpc_json_transcoder.v3.GrpcJsonTranscoder
                      proto_descriptor: /etc/framescale-json/framescale.pb
                      services: [framescale.v1.ScalerService]
                      convert_grpc_status: true
                      print_options: {add_whitespace: true, preserve_proto_field_names: true}
                      query_param_unescape_plus: true
                      request_validation_options: {reject_unknown_method: true, reject_unknown_query_parameters: true}
                      max_request_body_size: 1048576
                      max_response_body_size: 33554432
                  - *router
                route_config: *routes

  clusters:
    - name: affine
      type: STRICT_DNS
      dns_lookup_family: V4_PREFERRED
      dns_refresh_rate: 2s
      load_assignment:
        cluster_name: affine
        endpoints: &servers
          # One name, with the address of every server.
          - lb_endpoints:
              - endpoint: {address: {socket_address: {address: fleet-server, port_value: 50051}}}
      lb_policy: MAGLEV
      common_lb_config:
        healthy_panic_threshold: {value: 0}
        update_merge_window: 0s # Act on a change of health at once, not a second later.
      typed_extension_protocol_options: &grpc
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          explicit_http_config:
            http2_protocol_options: *http2
      # The servers limit their own calls, and refuse with a reason and a delay.
      circuit_breakers: &unlimited
        thresholds:
          - {max_connections: 100000, max_pending_requests: 100000, max_requests: 100000, max_retries: 100000}
      # NOT_SERVING counts at once; silence, at the third time.
      health_checks: &health
        - grpc_health_check: {}
          interval: 1s
          no_traffic_interval: 1s
          timeout: 5s
          healthy_threshold: 1
          unhealthy_threshold: 3

    - name: least-busy
      type: STRICT_DNS
      dns_lookup_family: V4_PREFERRED
      dns_refresh_rate: 2s
      load_assignment:
        cluster_name: least-busy
        endpoints: *servers
      load_balancing_policy:
        policies:
          - typed_extension_config:
              name: envoy.load_balancing_policies.least_request
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.load_balancing_policies.least_request.v3.LeastRequest
                # Comparing two at random would often put a video in a queue beside an idle server.
                selection_method: FULL_SCAN
      common_lb_config:
        healthy_panic_threshold: {value: 0}
        update_merge_window: 0s # Act on a change of health at once, not a second later.
      typed_extension_protocol_options: *grpc
      circuit_breakers: *unlimited
      health_checks: *health
