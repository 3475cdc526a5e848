apiVersion: v1
kind: Service
metadata:
  name: framescale
spec:
  selector: {app.kubernetes.io/name: framescale-envoy}
  ports:
    - {name: grpc, port: 50051, appProtocol: kubernetes.io/h2c}
    - {name: json, port: 8080, appProtocol: http}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: framescale-envoy
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: framescale-envoy}
  template:
    metadata:
      labels: {app.kubernetes.io/name: framescale-envoy}
    spec:
      terminationGracePeriodSeconds: 660
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 101
        runAsGroup: 101
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: envoy
          image: envoyproxy/envoy:v1.40.2
          command: [envoy]
          args: [--config-path, /etc/envoy/envoy.yaml, --disable-hot-restart, --concurrency, "2", --drain-strategy, immediate]
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: json, containerPort: 8080}
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {memory: 2Gi}
          # Answered by a server, so that Envoy is ready only once it has found one.
          startupProbe:
            grpc: {port: 50051}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 300
          readinessProbe:
            tcpSocket: {port: grpc}
          livenessProbe:
            tcpSocket: {port: grpc}
            periodSeconds: 20
          lifecycle:
            # SIGTERM ends Envoy at once. First send clients elsewhere, and wait for the open streams.
            preStop:
              exec:
                command:
                  - bash
                  - -c
                  - |
                    admin() {
                      exec 3<>/dev/tcp/127.0.0.1/9901
                      printf '%s HTTP/1.1\r\nHost: admin\r\nContent-Length: 0\r\nConnection: close\r\n\r\n' "$1" >&3
                      cat <&3
                    }
                    sleep 5
                    admin 'POST /drain_listeners?graceful&skip_exit'
                    while admin 'GET /stats' | grep '^http.framescale.downstream_rq_active: [1-9]'; do sleep 1; done
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/envoy, readOnly: true}
            - {name: json, mountPath: /etc/framescale-json, readOnly: true}
      volumes:
        - name: config
          configMap: {name: framescale-envoy}
        - name: json
          configMap: {name: framescale-json}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: framescale-envoy
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: framescale-envoy}
