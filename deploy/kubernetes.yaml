# One study on a Dask cluster that ends with it. It needs the Dask operator (kubernetes.dask.org), the image
# from deploy/Dockerfile where the nodes can pull it, and a bucket, since the pods share no disk.
#   kubectl create configmap gkfa-study --from-file=study.toml
#   kubectl create secret generic gkfa-s3 --from-env-file=s3.env    # AWS_ACCESS_KEY_ID=... and the rest
#   kubectl apply -f deploy/kubernetes.yaml
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: gkfa
spec:
  job:
    spec:
      restartPolicy: Never
      containers:
        - name: command
          image: &image gkfa:0.1.0
          # The operator sets DASK_SCHEDULER_ADDRESS. The loop waits until the scheduler is up.
          command:
            - sh
            - -c
            - >-
              until python -c "import distributed; distributed.Client().close()" 2>/dev/null; do sleep 5; done;
              exec gkfa run /study/study.toml --store "$STORE" --scheduler "$DASK_SCHEDULER_ADDRESS"
          env:
            - name: STORE
              value: s3://BUCKET/results.zarr
          envFrom: &s3
            - secretRef:
                name: gkfa-s3
          resources:
            requests: {cpu: "1", memory: 2Gi}
          volumeMounts:
            - {name: study, mountPath: /study}
      volumes:
        - name: study
          configMap:
            name: gkfa-study
  cluster:
    spec:
      worker:
        replicas: 8
        spec:
          containers:
            - name: worker
              image: *image
              args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "1", --memory-limit, "0", --no-dashboard]
              envFrom: *s3
              resources:
                requests: {cpu: "1", memory: 1Gi}
                limits: {memory: 4Gi}
      scheduler:
        spec:
          containers:
            - name: scheduler
              image: *image
              args: [dask, scheduler, --no-dashboard]
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
                - {name: http-dashboard, containerPort: 8787, protocol: TCP}
              readinessProbe:
                httpGet: {port: http-dashboard, path: /health}
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: gkfa
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, protocol: TCP, port: 8786, targetPort: tcp-comm}
            - {name: http-dashboard, protocol: TCP, port: 8787, targetPort: http-dashboard}
